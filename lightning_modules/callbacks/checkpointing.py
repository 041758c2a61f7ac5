"""Checkpoints that survive a kill, a full disk and a pre-emption."""

import io
import logging
import math
import os
import shutil
import subprocess
import time
from pathlib import Path
from typing import Any

import torch
from lightning.pytorch import LightningModule, Trainer
from lightning.pytorch.callbacks import Checkpoint
from lightning.pytorch.plugins.io import TorchCheckpointIO

from lightning_modules.callbacks.plain_state import refuse_objects
from lightning_modules.callbacks.run_folder import RunFolder
from lightning_modules.callbacks.stopping import Listener, Poll, stop_at_once_on_sigterm
from priorsep.errors import UserError, check_choice
from priorsep.files import atomic
from priorsep.runtime.signals import REQUEUE, STOPPING
from priorsep.storage import read_checkpoint

log = logging.getLogger("priorsep")


def _duplicate(source: Path, target: Path) -> None:
    """Give `source` a second name atomically: a hard link, or a copy where links are unknown."""
    with atomic(target) as partial:
        try:
            os.link(source, partial)
        except OSError:
            shutil.copyfile(source, partial)


class AtomicCheckpointIO(TorchCheckpointIO):
    """Writes a checkpoint whole or not at all, and reads only tensors and plain values."""

    def save_checkpoint(
        self, checkpoint: dict[str, Any], path: str | Path, storage_options: object = None
    ) -> None:
        refuse_objects(checkpoint, "checkpoint")
        content = io.BytesIO()
        torch.save(checkpoint, content)
        try:
            with atomic(Path(path)) as partial:
                partial.write_bytes(content.getbuffer())
        except OSError as error:
            raise UserError(
                f"{path}: {error.strerror}; the earlier checkpoint is intact, so free some space "
                "and continue with --ckpt_path last"
            ) from None

    def load_checkpoint(self, path: str | Path, *_: object, **__: object) -> dict[str, Any]:
        return read_checkpoint(Path(path))


def requeue_job() -> None:
    """Ask SLURM to run this job again."""
    job = os.environ["SLURM_JOB_ID"]
    if "SLURM_ARRAY_JOB_ID" in os.environ:
        job = f"{os.environ['SLURM_ARRAY_JOB_ID']}_{os.environ['SLURM_ARRAY_TASK_ID']}"
    if not shutil.which("scontrol") or subprocess.call(["scontrol", "requeue", job]):
        log.warning("Warning: 'scontrol requeue %s' failed; submit the job again", job)


class RunCheckpoint(Checkpoint):
    """Keeps last.ckpt, the one before it and best.ckpt, and saves before obeying a signal.

    It saves after each validation and at the end too. A signal only sets a flag, on which the
    ranks agree after the next optimiser step; Lightning's own handlers would save, or
    communicate, in the middle of one.

    Args:
        every_n_steps: Optimiser steps between two saves.
        every_minutes: Time between two saves.
        monitor: The validation measure whose lowest value makes best.ckpt.
        requeue: Under SLURM, run `scontrol requeue` after saving on SIGUSR1.
    """

    def __init__(
        self,
        every_n_steps: int | None = None,
        every_minutes: float | None = 15.0,
        monitor: str = "val/loss",
        requeue: bool = True,
    ) -> None:
        self.every_n_steps, self.every_minutes = every_n_steps, every_minutes
        self.monitor, self.requeue = monitor, requeue
        self.best = math.inf
        self._seen_step = self._saved_step = 0
        self._saved_at = 0.0
        self._between_steps, self._last_is_whole, self._stepped = True, False, False
        self._listener, self._poll = Listener(), Poll()

    def state_dict(self) -> dict[str, Any]:
        return {"best": self.best, "monitor": self.monitor}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        same_measure = state_dict.get("monitor", self.monitor) == self.monitor
        self.best = state_dict["best"] if same_measure else math.inf

    def setup(self, trainer: Trainer, pl_module: LightningModule, stage: str) -> None:
        self.run = RunFolder(Path(trainer.default_root_dir))

    def on_sanity_check_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self._listener.listen(trainer)

    def on_validation_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        if trainer.state.fn != "fit":
            stop_at_once_on_sigterm()

    on_test_start = on_predict_start = on_validation_start

    def on_train_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self._listener.listen(trainer)
        if trainer.max_steps < 0 and (steps := trainer.estimated_stepping_batches) < math.inf:
            # Resumed at an epoch's last batch, Lightning would run one epoch too many.
            trainer.fit_loop.epoch_loop.max_steps = int(steps)
        self._seen_step = self._saved_step = trainer.global_step
        self._saved_at = time.monotonic()
        self._last_is_whole = Path(trainer.ckpt_path or "").resolve() == self.run.last.resolve()
        if not self.run.best.exists():
            self.best = math.inf  # A checkpoint from another folder remembers that folder's.
        if trainer.is_global_zero:
            for path in self.run.checkpoints.glob(".*.partial"):  # Left by a kill during a save.
                path.unlink()

    def _save(self, trainer: Trainer) -> None:
        if trainer.fast_dev_run:  # type: ignore[attr-defined]
            trainer.save_checkpoint(self.run.trial, weights_only=True)
            self._last_is_whole = False
        else:
            newer = self._saved_step != trainer.global_step
            if trainer.is_global_zero and self._last_is_whole and newer:
                _duplicate(self.run.last, self.run.previous)
            trainer.save_checkpoint(self.run.last, weights_only=False)
            self._last_is_whole = True
        self._saved_step, self._saved_at = trainer.global_step, time.monotonic()

    def on_train_batch_end(self, trainer: Trainer, pl_module: LightningModule, *_: object) -> None:
        step = trainer.global_step
        self._between_steps, self._seen_step = step != self._seen_step, step
        if not self._between_steps:  # Gradients are accumulating, and no checkpoint holds those.
            return
        self._stepped = True
        if step == trainer.max_steps:
            trainer.should_stop = True  # Makes Lightning validate once more.
        late = time.monotonic() - self._saved_at > 60 * (self.every_minutes or math.inf)
        votes = [late, *(number in self._listener.heard for number in STOPPING)]
        late, *heard = self._poll(votes, pl_module.device)
        late = late and self._saved_step != step - 1  # A GPU's answer may be older than that save.
        if any(heard) or late or (self.every_n_steps and step % self.every_n_steps == 0):
            self._save(trainer)
        if any(heard):
            self._stop(trainer, STOPPING[heard.index(True)])

    def _stop(self, trainer: Trainer, number: int) -> None:
        if trainer.is_global_zero:
            log.warning("Stopped by a signal at step %d; saved %s", self._saved_step, self.run.last)
            if number == REQUEUE and self.requeue and "SLURM_JOB_ID" in os.environ:
                requeue_job()
        trainer.strategy.barrier()
        raise SystemExit(128 + number)

    def on_validation_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        if trainer.state.fn != "fit" or trainer.sanity_checking or not self._between_steps:
            return
        value = float(trainer.callback_metrics.get(self.monitor, math.inf))
        improved = value < self.best
        self.best = value if improved else self.best
        self._save(trainer)
        check_choice("checkpoint.monitor", self.monitor, trainer.callback_metrics)
        if improved and trainer.is_global_zero and self._last_is_whole:
            _duplicate(self.run.last, self.run.best)

    def on_train_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        # By `on_train_end`, WeightAveraging has replaced the weights that a resume needs.
        if trainer.should_stop and self._saved_step != trainer.global_step:
            self._save(trainer)

    def on_train_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        if self._saved_step != trainer.global_step:
            self._save(trainer)
        never_validated = self.best == math.inf or not self.run.best.exists()
        if trainer.is_global_zero and self._last_is_whole and never_validated:
            _duplicate(self.run.last, self.run.best)

    def on_fit_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        if self._stepped:
            return
        limits = "--trainer.max_steps, max_epochs, max_time or limit_train_batches"
        if not self.run.has_checkpoints():
            raise UserError(f"the run ends before its first step; raise {limits}")
        if trainer.is_global_zero:
            log.warning(
                "The run had ended at step %d; to go on, raise %s", trainer.global_step, limits
            )
