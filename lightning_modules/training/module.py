"""What training any family has in common. A family adds its loss."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar, Generic, Self, TypeVar, cast

import torch
import yaml
from lightning.pytorch import Callback
from lightning.pytorch.callbacks import WeightAveraging
from lightning.pytorch.plugins import MixedPrecision, Precision
from lightning.pytorch.utilities import GradClipAlgorithmType
from lightning.pytorch.utilities.types import OptimizerLRScheduler
from torch import Tensor
from torch.optim import Optimizer

from lightning_modules.callbacks.compatibility import add_compatibility, callbacks_of
from lightning_modules.callbacks.monitoring import Mode
from lightning_modules.callbacks.plain_state import constructor_arguments, plain, rebuild_settings
from lightning_modules.callbacks.recording import missing_callbacks
from lightning_modules.internals import attached_trainer
from lightning_modules.loggers.media import is_logged
from lightning_modules.optimization.divergence import LossWatch
from lightning_modules.optimization.settings import Optimization
from lightning_modules.training.own_loader import OwnLoaders
from priorsep import storage
from priorsep.data import Batch
from priorsep.errors import DivergenceError, UserError
from priorsep.files import PathLike, as_path, read_text
from priorsep.models import SourceModel
from priorsep.models.inheritance import check_near_level
from priorsep.models.protocols import Sampler
from priorsep.models.sampling import draw_samples
from priorsep.runtime.distributed import all_mean
from priorsep.settings import as_stored, from_plain

Terms = dict[str, Tensor]
Model = TypeVar("Model", bound=SourceModel)


class TrainedModule(OwnLoaders, Generic[Model]):
    """Trains one `SourceModel`, which takes its sources and its rate from the data.

    A checkpoint stores the model's settings as plain values and rebuilds it from them. A
    subclass's hyper-parameters become plain values too. A checkpoint overrides no flag and names
    no code.

    Args:
        network: The family's settings. Like all groups of settings, they may be given as a dict.
        optimization: Optimiser and schedule.
        init_from: A model whose weights start the run. Optimiser and step start afresh.

    Attributes:
        directions: For terms that a subclass adds to `losses`, whether the `min` or the `max` is
            the best. `best.ckpt` follows this when such a term is monitored.
        start_only: Arguments that name files which are read only when a run starts. Its
            checkpoints hold what they gave.
        second_order: An argument that, unless it is 0, makes the loss take second derivatives.
        needs_float64: Whether training, validation or the audio examples compute in float64.
        float32_only: Why the model cannot train under `64-true`, if it cannot.
        compiled_losses: If set, training steps call it in place of `losses`.
        restored_for: The file that the trainer is about to load, if `restore` has had it already.
    """

    model_type: type[Model]
    model: Model
    directions: ClassVar[Mapping[str, Mode]] = {}
    start_only: ClassVar[tuple[str, ...]] = ("init_from",)
    second_order: ClassVar[str | None] = None
    needs_float64: ClassVar[bool] = False
    float32_only: ClassVar[str | None] = None
    compiled_losses: Callable[[Batch], Terms] | None = None
    restored_for: str | None = None

    def __init__(
        self,
        network: object,
        optimization: Optimization = Optimization(),
        init_from: str | None = None,
    ) -> None:
        super().__init__()
        self.network = network
        self.optimization = optimization
        self.init_from = init_from
        rebuild_settings(self)
        if isinstance(self.network, Mapping):  # The constructor does not say which type it takes.
            self.network = from_plain(self.model_type.settings_type, self.network)
        self._restored = False
        self._watch = LossWatch()
        self._unscaled_at = -1

    def losses(self, batch: Batch) -> Terms:
        """Return (batch,) or scalar terms by name. `loss` is minimised; all are logged."""
        raise NotImplementedError

    def model_sources(self) -> list[str]:
        """Return the sources of the model to train."""
        return list(self.data.training_sources)

    def data_levels(self) -> Tensor:
        """Return the (source,) RMS of the training solos."""
        solos = self.data.training_sample(128, min(self.data.crop_length, 2**15))["sources"]
        return solos.flatten(2).square().mean((0, 2)).sqrt().clamp(min=1e-6)

    def build(self) -> Model:
        """Make a new model, with the data's level."""
        model = self.model_type(self.model_sources(), self.data.sample_rate, self.network)
        model.level.copy_(self.data_levels())
        return model

    def _start_from(self, path: str) -> None:
        """Take a stored model's weights, but keep the level of this run's data."""
        start = storage.load_model(path)
        level = self.model.level.clone()
        try:
            self.model.start_from(start)
            if not self.model.suits_any_level:
                check_near_level(level, self.model.level)
        except UserError as error:
            raise UserError(f"{path}: {error}") from None
        self.model.level.copy_(level)

    def _check_restored(self, stage: str) -> None:
        pairs: dict[str, tuple[object, object]] = {
            "data.sample_rate": (self.model.sample_rate, self.data.sample_rate)
        }
        if stage == "fit":
            pairs["data.source"] = (list(self.model.sources), self.model_sources())
            for key, value in vars(self.network).items():
                pairs[f"network.{key}"] = (getattr(self.model.settings, key), value)
        for key, (stored, given) in pairs.items():
            if stored != given:
                raise UserError(
                    f"{key} is {given} but the checkpoint has {stored}; use the checkpoint's "
                    "value, or start a run in another folder"
                )

    def select_data(self) -> None:
        """Ask for the model's sources, so that no flag need repeat those of a restored one."""
        self.data_request = replace(self.data_request, sources=self.model.sources)

    def configure_callbacks(self) -> Sequence[Callback] | Callback:
        add_compatibility(self.trainer)  # Callbacks that are returned would come last.
        return missing_callbacks(self.trainer)

    def setup(self, stage: str) -> None:
        rebuild_settings(self)  # Those that a subclass has stored.
        self.open_data(stage)
        self._watch = LossWatch()
        self._unscaled_at = -1
        if not hasattr(self, "model"):
            if self.init_from is not None:
                self.data_request = replace(self.data_request, models=(self.init_from,))
            self.model = self.build()
            if self.init_from is not None:
                self._start_from(self.init_from)
        elif self._restored:
            self._check_restored(stage)
            if stage != "fit":
                self.select_data()
        elif self.model.sample_rate != self.data.sample_rate:
            raise UserError(
                f"the model is at {self.model.sample_rate} Hz and the data at "
                f"{self.data.sample_rate} Hz; give the data the model's sample_rate"
            )

    def restore(self, checkpoint: Mapping[str, Any]) -> None:
        """Take the model from a checkpoint. Before `setup`, this spares every other file."""
        header = checkpoint[storage.HEADER]
        if header.get("family") != self.model_type.family:
            raise UserError(
                f"the checkpoint holds a {header.get('family')} model and the config a "
                f"{self.model_type.family} model; use the recipe that trained it"
            )
        weights = storage.weights_under(checkpoint, "model.")
        self.model = cast(Model, storage.build_model(header, weights))
        self._restored = True

    @classmethod
    def load_from_checkpoint(  # type: ignore[override]
        cls,
        checkpoint_path: PathLike,
        map_location: object = None,
        hparams_file: PathLike | None = None,
        strict: bool | None = None,
        weights_only: bool | None = None,
        **kwargs: Any,
    ) -> Self:
        """As Lightning's, but nothing that the file names is run, whatever `weights_only` says.

        The module is on the CPU, unless `map_location` is a device. `strict` concerns a subclass's
        own weights: the model is always whole.
        """
        checkpoint = storage.read_checkpoint(as_path(checkpoint_path))
        stored = checkpoint.get(cls.CHECKPOINT_HYPER_PARAMS_KEY, {})
        if hparams_file is not None:
            stored = yaml.safe_load(read_text(as_path(hparams_file))) or {}
        with as_stored():
            arguments = constructor_arguments(cls, stored)
        module = cls(**arguments | kwargs)  # type: ignore[arg-type]
        module.restore(checkpoint)
        module.load_state_dict(checkpoint["state_dict"], strict is not False)
        module.network = module.model.settings
        on_device = isinstance(map_location, str | int | torch.device)
        return module.to(map_location) if on_device else module

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        trainer = attached_trainer(self)
        restored_for = self.restored_for
        self.restored_for = None
        # Callbacks have seen the model by now, so it is replaced only if it must be.
        if trainer is None or restored_for is None or restored_for != trainer.ckpt_path:
            self.restore(checkpoint)
        if trainer and trainer.state.fn == "fit" and not callbacks_of(trainer, WeightAveraging):
            # If the checkpoint's model is an average, training goes on from the weights behind it.
            checkpoint["state_dict"] = checkpoint.get(
                "current_model_state", checkpoint["state_dict"]
            )

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        self._watch.check()
        if not all(x.isfinite().all() for x in checkpoint.get("state_dict", {}).values()):
            raise DivergenceError(
                f"the weights are not finite at step {self.global_step}. The checkpoints are "
                "untouched: lower the learning rate or clip the gradients"
            )
        checkpoint[storage.HEADER] = storage.describe(self.model)
        for key in checkpoint.keys() & {"hyper_parameters", "datamodule_hyper_parameters"}:
            checkpoint[key] = plain(checkpoint[key])

    def configure_optimizers(self) -> OptimizerLRScheduler:
        trainer = self.trainer
        steps = trainer.max_steps if trainer.max_steps > 0 else trainer.estimated_stepping_batches
        scheduler = self.optimization.build(self.model.parameters(), steps)
        return [scheduler.optimizer], [{"scheduler": scheduler, "interval": "step"}]  # type: ignore[return-value]

    def on_train_batch_start(self, batch: Batch, batch_idx: int) -> None:
        self.seed_noise(batch["seed"], batch["piece"])

    def _guard(self, loss: Tensor, batch: Batch) -> None:
        """Keep a loss that is not finite, on any rank, from the weights of all."""
        failed = self._watch.note(loss, batch["id"], self.global_step)
        optimizer = self.trainer.optimizers[0]
        if fused := optimizer.defaults.get("fused"):
            optimizer.found_inf = failed  # type: ignore[attr-defined]
        if not fused or self._watch.full:
            self._watch.check()

    def _log_terms(self, terms: Terms) -> None:
        """Log from the CPU: Lightning reads the progress bar's values again at every step."""
        self._watch.check()
        means = all_mean(torch.stack([value.detach().mean().float() for value in terms.values()]))
        for key, mean in zip(terms, means.cpu(), strict=True):
            self.log(f"train/{key}", mean, prog_bar=key == "loss")
        self.log("lr", self.trainer.optimizers[0].param_groups[0]["lr"])

    def training_step(self, batch: Batch) -> Tensor:
        """Only a step that is logged waits for the device. An epoch's last serves the monitors."""
        terms = (self.compiled_losses or self.losses)(batch)
        self._guard(terms["loss"], batch)
        if is_logged(self.trainer, self.global_step + 1) or self.trainer.is_last_batch:
            self._log_terms(terms)
        return terms["loss"].mean()

    def unscale_gradients(self, optimizer: Optimizer) -> None:
        """Undo float16's loss scaling, once a step. Lightning leaves that to a fused optimiser."""
        scaler = getattr(self.trainer.precision_plugin, "scaler", None)
        if scaler and optimizer.defaults.get("fused") and self._unscaled_at != self.global_step:
            self._unscaled_at = self.global_step
            scaler.unscale_(optimizer)

    def clip_gradients(
        self,
        optimizer: Optimizer,
        gradient_clip_val: float | None = None,
        gradient_clip_algorithm: str | None = None,
    ) -> None:
        """Under mixed precision, Lightning's own refuses a fused optimiser."""
        trainer = self.trainer
        if not isinstance(trainer.precision_plugin, MixedPrecision):
            return super().clip_gradients(optimizer, gradient_clip_val, gradient_clip_algorithm)
        self.unscale_gradients(optimizer)
        limit = gradient_clip_val or trainer.gradient_clip_val or 0
        kind = gradient_clip_algorithm or trainer.gradient_clip_algorithm or "norm"
        Precision.clip_gradients(
            trainer.precision_plugin, optimizer, limit, GradClipAlgorithmType(kind.lower())
        )

    def on_validation_start(self) -> None:
        super().on_validation_start()
        self._watch.check()

    def validation_step(self, batch: Batch) -> None:
        terms = self.losses(batch)
        columns = {key: value.expand(len(batch["id"])).tolist() for key, value in terms.items()}
        for index, name in enumerate(batch["id"]):
            self.results[name] = {key: column[index] for key, column in columns.items()}

    def on_validation_epoch_end(self) -> None:
        self.log_means("val", list(self.gathered().values()))

    def own_sources(self, batch: Batch) -> Batch:
        """Reduce a test batch, which holds all of the data's sources, to the model's."""
        order = [self.data.sources.index(name) for name in self.model.sources]
        return batch | {"sources": batch["sources"][:, order]}

    def score_item(self, batch: Batch) -> object:
        self.validation_step(self.own_sources(batch))
        return self.results[batch["id"][0]]

    def on_test_epoch_end(self) -> None:
        self.report_measures(self.gathered())

    @torch.no_grad()
    def examples(self, batch: Batch) -> dict[str, Tensor]:
        length = min(batch["length"], self.model.sample_rate)
        if isinstance(self.model, Sampler):
            samples = self.model.sample(1, length)[0]
        else:
            try:
                samples = draw_samples(self.model, 1, length, 1.0, None)[0]
            except UserError as error:
                if (trainer := attached_trainer(self)) and trainer.predicting:
                    raise UserError(f"predict cannot sample this model: {error}") from None
                return {}
        return dict(zip(self.model.sources, samples.nan_to_num().clamp(-4, 4), strict=True))
