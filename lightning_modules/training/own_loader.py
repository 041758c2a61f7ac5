"""Training on a user's DataLoader, in place of one of priorsep's DataModules."""

import itertools
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from functools import cached_property
from typing import Any, NoReturn, Self, cast

import torch
from lightning.pytorch import Trainer
from lightning.pytorch.utilities import move_data_to_device
from torch import Tensor

from lightning_modules.internals import training_loader
from lightning_modules.scoring.evaluation import EvaluatedModule
from priorsep.data import Batch, Data
from priorsep.errors import UserError

#: What a family may need beside the sources, and only the user can supply.
EXTRAS = {"background": "(batch, time) audio without the source, at an RMS of about 1"}
BATCH_HOOK = "transfer_batch_to_device"


class _OwnBatch(dict[str, Any]):
    def __missing__(self, key: str) -> NoReturn:
        raise UserError(
            f"this model needs batch['{key}'], {EXTRAS.get(key, 'which the batches lack')}; let "
            "the DataLoader yield a dict with it, or pass a DataModule such as FolderData"
        )


class LoaderData:
    """Answers a module's questions about its data, and completes the batches.

    The DataLoader yields (batch, source, time) audio, or (batch, time) for one source: as a
    tensor, as the first element of a tuple, or under `sources` in a dict. Such a dict may hold any
    other key of `Batch`. The mixture is by default the sum of the sources.
    """

    def __init__(self, trainer: Trainer, sources: Sequence[str], sample_rate: int) -> None:
        self.trainer = trainer
        self.sources = list(sources)
        self.training_sources = list(sources)
        self.source = sources[0] if len(sources) == 1 else None
        self.sample_rate = sample_rate
        self.seed = torch.initial_seed()
        #: Examples since the start of training or of this validation. It numbers them.
        self.seen = 0
        #: Closing it restores the random state from before a validation.
        self.random_state = ExitStack()

    def _fields(self, given: object) -> dict[str, Any]:
        if isinstance(given, list | tuple) and given:
            given = given[0]
        fields = dict(given) if isinstance(given, Mapping) else {"sources": given}
        audio = fields.get("sources")
        count = len(self.sources)
        wanted = f"float audio of shape (batch, {count}, time), alone or under 'sources' in a dict"
        if not isinstance(audio, Tensor) or not audio.is_floating_point():
            found = audio.dtype if isinstance(audio, Tensor) else type(given).__name__
            raise UserError(f"the DataLoader yields a {found}; let it yield {wanted}")
        shaped = audio[:, None] if audio.ndim == 2 else audio
        if shaped.ndim != 3 or shaped.shape[1] != count:
            raise UserError(
                f"the DataLoader's audio has shape {tuple(audio.shape)} and the sources are "
                f"{self.sources}; let it yield {wanted}"
            )
        return fields | {"sources": shaped}

    def transfer(self, given: object, device: torch.device, dataloader_idx: int = 0) -> Batch:
        """Return one of the DataLoader's batches on `device`, with all that a module reads."""
        fields = self._fields(move_data_to_device(given, device))
        dtype = torch.float64 if self.trainer.precision == "64-true" else torch.float32
        for key, value in fields.items():
            if isinstance(value, Tensor) and value.is_floating_point():
                fields[key] = value.to(dtype)
        audio = fields["sources"]
        numbers = range(self.seen, self.seen + len(audio))
        self.seen = numbers.stop
        rank = self.trainer.global_rank
        batch = _OwnBatch(
            id=[f"example {number} of rank {rank}" for number in numbers],
            length=audio.shape[-1],
            mixture=audio.sum(1),
            weights=audio.new_ones(len(self.sources)),
            seed=numbers.start,
            piece=0,
            pieces=1,
        )
        batch.update(fields)
        return cast(Batch, batch)

    @cached_property
    def _first_batches(self) -> list[Tensor]:
        if self.trainer.state.fn != "fit":
            raise UserError("the module has no model yet; call fit, or pass a checkpoint")
        loader = training_loader(self.trainer)
        if iter(loader) is loader:  # A generator would lose these batches.
            raise UserError("the training data can be read only once; pass a DataLoader")
        batches = [self._fields(given)["sources"] for given in itertools.islice(loader, 16)]
        if not batches:
            raise UserError("the training DataLoader is empty; check its dataset")
        return batches

    @property
    def crop_length(self) -> int:
        """Samples in the shortest of the first training batches; 0 outside `fit`."""
        fitting = self.trainer.state.fn == "fit"
        return min(batch.shape[-1] for batch in self._first_batches) if fitting else 0

    @property
    def batch_size(self) -> int:
        """Examples in the first training batch."""
        return len(self._first_batches[0])

    def weights(self, sources: Sequence[str]) -> list[float]:
        """Return the sources' weights in a mixture."""
        return [1.0] * len(sources)

    def training_sample(self, count: int, length: int | None = None, augment: bool = True) -> Batch:
        """Return up to `count` of the first training examples."""
        crops = [batch[..., : length or self.crop_length] for batch in self._first_batches]
        return {"sources": torch.cat(crops)[:count].float().cpu()}


def is_source_data(datamodule: object) -> bool:
    """Tell whether a trainer's DataModule is one of priorsep's kind."""
    return not {"training_sources", "test_set"}.isdisjoint(dir(datamodule))


def require_source_data(trainer: Trainer, stage: str) -> None:
    """Refuse a test or a prediction on anything else: they need named items and baselines."""
    if not is_source_data(trainer.datamodule):  # type: ignore[attr-defined]
        raise UserError(
            f"{stage} needs one of priorsep's DataModules; pass it as in "
            f"trainer.{stage}(module, datamodule=datamodules.FolderData(test_root=...))"
        )


class OwnLoaders(EvaluatedModule):
    """Lets `fit` and `validate` take DataLoaders, or a DataModule that is not priorsep's."""

    _described: tuple[list[str], int] | None = None
    _loaders: LoaderData | None = None

    def describe_data(self, sources: str | Sequence[str], sample_rate: int) -> Self:
        """Say what the audio of your own DataLoaders is, and return the module.

        They yield float (batch, source, time) audio, or (batch, time) for one source: as a tensor,
        as the first element of a tuple, or under `sources` in a dict.

        Args:
            sources: The names along the source axis.
            sample_rate: In Hz.
        """
        self._described = ([sources] if isinstance(sources, str) else list(sources), sample_rate)
        return self

    @property
    def data(self) -> Data:
        """The trainer's DataModule, or what stands for one, to read and never to change."""
        return cast(Data, self._loaders) or super().data

    def open_data(self, stage: str) -> None:
        """Find out, at the start of `setup`, which kind of data the trainer has."""
        if stage in ("test", "predict"):
            require_source_data(self.trainer, stage)
        if is_source_data(self.trainer.datamodule):  # type: ignore[attr-defined]
            self._loaders = None
            vars(self).pop(BATCH_HOOK, None)
            return
        model = getattr(self, "model", None)
        described = self._described or (model and (model.sources, model.sample_rate))
        if not described:
            raise UserError(
                "a DataLoader does not say which sources and sample rate it has; first call "
                'module.describe_data(sources=["piano"], sample_rate=16000), or pass a datamodule '
                "such as datamodules.FolderData"
            )
        self._loaders = LoaderData(self.trainer, *described)
        # As a method of the class, it would make Lightning warn beside each of our DataModules.
        setattr(self, BATCH_HOOK, self._loaders.transfer)

    def __getstate__(self) -> dict[str, Any]:
        """A copy, such as an average of the weights, does not take the trainer's data along."""
        state = super().__getstate__()
        return {key: state[key] for key in state if key not in ("_loaders", BATCH_HOOK)}

    def seed_noise(self, *parts: int) -> None:
        """A user's DataLoader shuffles with the global generator, so only validation seeds it."""
        if self._loaders is None or not self.trainer.training:
            super().seed_noise(*parts)

    def on_validation_start(self) -> None:
        """Give each validation the same noise, and leave training's random state as it was."""
        if self._loaders is not None:
            self._loaders.seen = 0
            gpus = [self.device] if self.device.type == "cuda" else []
            self._loaders.random_state.enter_context(torch.random.fork_rng(gpus))

    def on_validation_end(self) -> None:
        if self._loaders is not None:
            self._loaders.random_state.close()
