"""What training any family has in common. A family adds its loss."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Generic, Self, TypeVar, cast

import torch
from lightning.pytorch.utilities.types import OptimizerLRScheduler
from torch import Tensor

from lightning_modules.evaluation import EvaluatedModule, gather
from lightning_modules.loggers.media import is_logged
from lightning_modules.optimization.settings import Optimization
from priorsep import storage
from priorsep.data import Batch
from priorsep.distributed import all_sum
from priorsep.errors import DivergenceError, UserError
from priorsep.files import PathLike, as_path, write_csv
from priorsep.models import SourceModel
from priorsep.models.protocols import Sampler

Terms = dict[str, Tensor]
Model = TypeVar("Model", bound=SourceModel)


class TrainedModule(EvaluatedModule, Generic[Model]):
    """Trains one `SourceModel`, which takes its sources and its rate from the data.

    A checkpoint stores the model's settings as plain values and rebuilds it from them. There
    are no Lightning hyper-parameters, so a checkpoint overrides no flag and names no code.

    Args:
        network: The family's settings.
        optimization: Optimiser and schedule.
        init_from: A model whose weights start the run. Optimiser and step start afresh.
    """

    model_type: type[Model]
    model: Model

    def __init__(
        self,
        network: object,
        optimization: Optimization = Optimization(),
        init_from: str | None = None,
    ) -> None:
        super().__init__()
        self.network, self.optimization, self.init_from = network, optimization, init_from
        self._restored = False

    def losses(self, batch: Batch) -> Terms:
        """Return (batch,) or scalar terms by name. `loss` is minimised; all are logged."""
        raise NotImplementedError

    def model_sources(self) -> list[str]:
        """Return the sources of the model to train."""
        return list(self.data.training_sources)

    def data_levels(self) -> Tensor:
        """Return the (source,) RMS of the training solos."""
        solos = self.data.training_sample(128, min(self.data.crop_length, 2**15))["sources"]
        return solos.square().mean((0, 2)).sqrt().clamp(min=1e-6)

    def build(self) -> Model:
        """Make a new model, with the data's level."""
        model = self.model_type(self.model_sources(), self.data.sample_rate, self.network)
        model.level.copy_(self.data_levels())
        return model

    def _start_from(self, path: str) -> None:
        start = storage.load_model(path)
        try:
            self.model.load_state_dict(start.state_dict())
        except RuntimeError:
            raise UserError(f"{path}: its weights do not fit; use its network settings") from None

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

    def setup(self, stage: str) -> None:
        if not hasattr(self, "model"):
            self.model = self.build()
            if self.init_from is not None:
                self._start_from(self.init_from)
        elif self._restored:
            self._check_restored(stage)
            if stage != "fit":
                self.select_data()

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
    def load_from_checkpoint(cls, checkpoint_path: PathLike, **kwargs: Any) -> Self:  # type: ignore[override]
        """Load onto the CPU. Unlike Lightning's own, this runs nothing that the file names."""
        kwargs.pop("map_location", None)
        module = cls(**kwargs)
        module.restore(storage.read_checkpoint(as_path(checkpoint_path)))
        module.network = module.model.settings
        return module

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        self.restore(checkpoint)

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint[storage.HEADER] = storage.describe(self.model)

    def configure_optimizers(self) -> OptimizerLRScheduler:
        trainer = self.trainer
        steps = trainer.max_steps if trainer.max_steps > 0 else trainer.estimated_stepping_batches
        scheduler = self.optimization.build(self.model.parameters(), steps)
        return [scheduler.optimizer], [{"scheduler": scheduler, "interval": "step"}]  # type: ignore[return-value]

    def on_train_batch_start(self, batch: Batch, batch_idx: int) -> None:
        self.seed_noise(batch["seed"], batch["piece"])

    def _require_finite(self, loss: Tensor, batch: Batch) -> None:
        """Stop all ranks together, before the gradient can reach the weights."""
        bad = ~loss.detach().isfinite()
        if all_sum(bad.sum()):
            flags = bad.expand(len(batch["id"])).tolist()
            mine = [name for name, flag in zip(batch["id"], flags, strict=True) if flag]
            names = [name for part in gather(mine) for name in part]
            more = f" and {len(names) - 16} more" if len(names) > 16 else ""
            raise DivergenceError(
                f"the loss is not finite at step {self.global_step}, on {'; '.join(names[:16])}"
                f"{more}. The checkpoints are untouched: check these items or lower the lr"
            )

    def training_step(self, batch: Batch) -> Tensor:
        terms = self.losses(batch)
        self._require_finite(terms["loss"], batch)
        if is_logged(self.trainer, self.global_step + 1):
            for key, value in terms.items():
                self.log(
                    f"train/{key}", value.detach().mean(), prog_bar=key == "loss", sync_dist=True
                )
            self.log("lr", self.trainer.optimizers[0].param_groups[0]["lr"])
        return terms["loss"].mean()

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

    def test_step(self, batch: Batch) -> None:
        self.validation_step(self.own_sources(batch))

    def on_test_epoch_end(self) -> None:
        self.report_measures(self.gathered())

    def report_measures(self, rows: Mapping[str, Mapping[str, float]]) -> None:
        """Log the means of each test item's terms, and write them all to measures.csv."""
        self.log_means("test", list(rows.values()))
        if self.trainer.is_global_zero:
            table = [{"item": name, **row} for name, row in rows.items()]
            write_csv(self.output_folder / "measures.csv", table)

    @torch.no_grad()
    def examples(self, batch: Batch) -> dict[str, Tensor]:
        if not isinstance(self.model, Sampler):
            return {}
        samples = self.model.sample(1, min(batch["length"], self.model.sample_rate))[0]
        return dict(zip(self.model.sources, samples.nan_to_num().clamp(-4, 4), strict=True))
