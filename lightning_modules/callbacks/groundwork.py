"""What must happen before the hooks of Lightning's own callbacks, for them to work here."""

from itertools import chain
from typing import Any, Protocol, cast

import torch
from lightning.pytorch import Callback, LightningModule, Trainer
from lightning.pytorch.callbacks import (
    EarlyStopping,
    GradientAccumulationScheduler,
    WeightAveraging,
)
from torch.optim import Optimizer


class _Unscaling(Protocol):
    def unscale_gradients(self, optimizer: Optimizer) -> None: ...


class Groundwork(Callback):
    """The first callback of every `TrainedModule`'s trainer."""

    def setup(self, trainer: Trainer, pl_module: LightningModule, stage: str) -> None:
        """Build the model. Callbacks copy or freeze it in their `setup`, before the module's."""
        if not hasattr(pl_module, "model"):
            pl_module.setup(stage)
        for callback in trainer.callbacks:
            if isinstance(callback, WeightAveraging):
                callback._use_buffers = False  # Ours are flags, permutations and counts.

    def on_load_checkpoint(
        self, trainer: Trainer, pl_module: LightningModule, checkpoint: dict[str, Any]
    ) -> None:
        """Let a changed patience count. EarlyStopping would restore the old one."""
        for callback in trainer.callbacks:
            state = checkpoint["callbacks"].get(callback.state_key)
            if isinstance(callback, EarlyStopping) and state:
                state["patience"] = callback.patience

    def on_train_batch_start(
        self, trainer: Trainer, pl_module: LightningModule, *_: object, **__: object
    ) -> None:
        """An epoch that is resumed in its middle has no start at which to set the accumulation."""
        for callback in trainer.callbacks:
            if isinstance(callback, GradientAccumulationScheduler):
                callback.on_train_epoch_start(trainer)

    def on_before_optimizer_step(
        self, trainer: Trainer, pl_module: LightningModule, optimizer: Optimizer
    ) -> None:
        cast(_Unscaling, pl_module).unscale_gradients(optimizer)

    @torch.no_grad()
    def _settle_averages(self, trainer: Trainer, pl_module: LightningModule, *_: object) -> None:
        """Before an average is used, give it the model's own values of all that is not trained.

        Rounding would move a frozen codec by just enough to change its fingerprint. An average
        that has not begun is the model itself.
        """
        for callback in trainer.callbacks:
            if isinstance(callback, WeightAveraging) and (average := callback._average_model):
                begun = bool(average.n_averaged)
                copies = chain(average.module.parameters(), average.module.buffers())
                own = chain(pl_module.parameters(), pl_module.buffers())
                for copy, tensor in zip(copies, own, strict=True):
                    if not (begun and tensor.requires_grad):
                        copy.copy_(tensor)

    on_validation_epoch_start = on_save_checkpoint = on_train_end = _settle_averages


def lay_groundwork(trainer: Trainer) -> None:
    """Put `Groundwork` first among the trainer's callbacks, once."""
    if not any(isinstance(callback, Groundwork) for callback in trainer.callbacks):
        trainer.callbacks.insert(0, Groundwork())
