"""`split_batch`: the same optimiser steps, of the same total batch, on any number of devices."""

from typing import Any

from lightning.pytorch import Callback, LightningModule, Trainer
from torch import Tensor

from lightning_modules.internals import rescale_batch_progress
from priorsep.errors import UserError
from priorsep.runtime.batch_split import split_batch

#: A checkpoint's key for `BatchSplit.groups`, by which its counts of batches are lower.
GROUPS = "batch_groups"


class TotalBatch(Callback):
    """Gives each rank its part of the step that the config describes for one device.

    The recorded config keeps one device's values, so it holds for any other number too.
    """

    def __init__(self) -> None:
        self._groups = 1
        self._weight = 1.0

    def divide(self, trainer: Trainer, data: Any) -> None:
        """Lower the batch size, the accumulation and all counts of batches, before the fit."""
        devices = trainer.num_devices * trainer.num_nodes
        if devices == 1:
            return
        if not hasattr(data, "batch_size"):
            raise UserError(
                f"split_batch: {type(data).__name__} has no batch_size to divide; give it that "
                "attribute, or pass --split_batch false"
            )
        pieces = getattr(data, "pieces", 1)
        split = split_batch(data.batch_size, trainer.accumulate_grad_batches, pieces, devices)
        data.batch_split = split
        data.batch_size = split.examples(trainer.global_rank)
        self._weight = split.weight(trainer.global_rank)
        self._groups = split.groups
        trainer.accumulate_grad_batches //= split.groups
        self._lower("data", data, "steps_per_epoch")
        if not trainer.fast_dev_run:  # type: ignore[attr-defined]
            for name in ("val_check_interval", "limit_train_batches", "overfit_batches"):
                self._lower("trainer", trainer, name)

    def _lower(self, section: str, owner: object, name: str) -> None:
        batches = getattr(owner, name, None)
        if not isinstance(batches, int):  # A fraction of an epoch stays what it is.
            return
        if batches % self._groups:
            raise UserError(
                f"split_batch: {section}.{name} is {batches}, but these devices take "
                f"{self._groups} batches at once; make it a multiple of that"
            )
        setattr(owner, name, batches // self._groups)

    def on_before_backward(
        self, trainer: Trainer, pl_module: LightningModule, loss: Tensor
    ) -> None:
        if self._weight != 1:  # DDP averages over ranks, whatever their batch sizes.
            loss.register_hook(lambda gradient: gradient * self._weight)

    def on_save_checkpoint(
        self, trainer: Trainer, pl_module: LightningModule, checkpoint: dict[str, Any]
    ) -> None:
        checkpoint[GROUPS] = self._groups

    def on_load_checkpoint(
        self, trainer: Trainer, pl_module: LightningModule, checkpoint: dict[str, Any]
    ) -> None:
        rescale_batch_progress(checkpoint, checkpoint.get(GROUPS, 1), self._groups)
