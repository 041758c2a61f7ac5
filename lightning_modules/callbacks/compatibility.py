"""Making Lightning's own callbacks work with a model that is built from its data."""

from itertools import chain
from typing import Any, TypeVar

import torch
from lightning.pytorch import Callback, LightningModule, Trainer
from lightning.pytorch.callbacks import (
    EarlyStopping,
    GradientAccumulationScheduler,
    WeightAveraging,
)
from torch.optim import Optimizer

from lightning_modules.internals import average_parameters_only, averaged_model

Kind = TypeVar("Kind")


def callbacks_of(trainer: Trainer, kind: type[Kind]) -> list[Kind]:
    """Return the trainer's callbacks of one class."""
    return [c for c in trainer.callbacks if isinstance(c, kind)]  # type: ignore[attr-defined]


class EarlySetup(Callback):
    """A callback with work to do before the model is built, since that may decode a corpus."""

    def early_setup(self, trainer: Trainer, pl_module: LightningModule, stage: str) -> None:
        """Do that work. It may be called more than once."""

    def setup(self, trainer: Trainer, pl_module: LightningModule, stage: str) -> None:
        self.early_setup(trainer, pl_module, stage)


class CallbackCompatibility(Callback):
    """Prepares for weight averaging, early stopping and scheduled accumulation.

    It is the first callback of every `TrainedModule`'s trainer, so its hooks run before theirs.
    """

    def setup(self, trainer: Trainer, pl_module: LightningModule, stage: str) -> None:
        """Build the model. Callbacks copy or freeze it in their `setup`, before the module's."""
        if not hasattr(pl_module, "model"):
            for early in callbacks_of(trainer, EarlySetup):
                early.early_setup(trainer, pl_module, stage)
            pl_module.setup(stage)
        for averaging in callbacks_of(trainer, WeightAveraging):
            average_parameters_only(averaging)  # Ours are flags, permutations and counts.

    def on_load_checkpoint(
        self, trainer: Trainer, pl_module: LightningModule, checkpoint: dict[str, Any]
    ) -> None:
        """Let a changed patience count. EarlyStopping would restore the old one."""
        for stopping in callbacks_of(trainer, EarlyStopping):
            if state := checkpoint["callbacks"].get(stopping.state_key):
                state["patience"] = stopping.patience

    def on_train_batch_start(self, trainer: Trainer, *_: object, **__: object) -> None:
        """An epoch that is resumed in its middle has no start at which to set the accumulation."""
        for scheduler in callbacks_of(trainer, GradientAccumulationScheduler):
            scheduler.on_train_epoch_start(trainer)

    def on_before_optimizer_step(
        self, trainer: Trainer, pl_module: LightningModule, optimizer: Optimizer
    ) -> None:
        pl_module.unscale_gradients(optimizer)  # type: ignore[operator]

    @torch.no_grad()
    def _settle_averages(
        self, trainer: Trainer, pl_module: LightningModule, *_: object, **__: object
    ) -> None:
        """Before an average is used, give it the model's own values of all that is not trained.

        Rounding would move a frozen codec by just enough to change its fingerprint. An average
        that has not begun is the model itself.
        """
        for average in filter(None, map(averaged_model, callbacks_of(trainer, WeightAveraging))):
            begun = bool(average.n_averaged)
            copies = chain(average.module.parameters(), average.module.buffers())
            originals = chain(pl_module.parameters(), pl_module.buffers())
            for copy, own in zip(copies, originals, strict=True):
                if not (begun and own.requires_grad):
                    copy.copy_(own)

    on_validation_epoch_start = on_save_checkpoint = on_train_end = _settle_averages


def add_compatibility(trainer: Trainer) -> None:
    """Put `CallbackCompatibility` first among the trainer's callbacks, once."""
    if not callbacks_of(trainer, CallbackCompatibility):
        trainer.callbacks.insert(0, CallbackCompatibility())  # type: ignore[attr-defined]
