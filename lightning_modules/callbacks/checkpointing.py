"""Checkpoints that survive a kill, a full disk and a pre-emption."""

import io
import logging
import math
import os
import shutil
import signal
import subprocess
import time
from pathlib import Path
from typing import Any

import torch
from lightning.pytorch import LightningModule, Trainer
from lightning.pytorch.callbacks import Checkpoint
from lightning.pytorch.plugins.io import TorchCheckpointIO

from lightning_modules.callbacks.run_folder import RunFolder
from priorsep.distributed import all_sum
from priorsep.errors import DivergenceError, UserError
from priorsep.files import atomic
from priorsep.storage import read_checkpoint

log = logging.getLogger("priorsep")
#: SLURM's warning before the time limit. Windows has no such signal.
REQUEUE = getattr(signal, "SIGUSR1", None)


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
        self._signal = self._seen_step = self._saved_step = 0
        self._saved_at, self._between_steps, self._last_is_whole = 0.0, True, False

    def state_dict(self) -> dict[str, Any]:
        return {"best": self.best}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self.best = state_dict["best"]

    def _note_signal(self, number: int, _: object) -> None:
        self._signal = self._signal or number

    def on_sanity_check_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        for number in filter(None, (signal.SIGTERM, REQUEUE)):
            signal.signal(number, self._note_signal)  # Lightning restores them at the end.

    def on_train_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self.on_sanity_check_start(trainer, pl_module)
        self.run = RunFolder(Path(trainer.default_root_dir))
        if trainer.max_steps < 0 and (steps := trainer.estimated_stepping_batches) < math.inf:
            # Resumed at an epoch's last batch, Lightning would run one epoch too many.
            trainer.fit_loop.epoch_loop.max_steps = int(steps)
        self._seen_step = self._saved_step = trainer.global_step
        self._saved_at = time.monotonic()
        self._last_is_whole = Path(trainer.ckpt_path or "").name == self.run.last.name
        if trainer.is_global_zero:
            for path in self.run.checkpoints.glob(".*.partial"):  # Left by a kill during a save.
                path.unlink()

    def _save(self, trainer: Trainer) -> None:
        if trainer.fast_dev_run:  # type: ignore[attr-defined]
            return
        if not all(x.isfinite().all() for x in trainer.lightning_module.state_dict().values()):
            raise DivergenceError(
                f"the weights are not finite at step {trainer.global_step}. The checkpoints are "
                "untouched: lower the learning rate or clip the gradients"
            )
        if (
            trainer.is_global_zero
            and self._last_is_whole
            and self._saved_step != trainer.global_step
        ):
            _duplicate(self.run.last, self.run.previous)
        trainer.save_checkpoint(self.run.last, weights_only=False)
        self._saved_step, self._saved_at = trainer.global_step, time.monotonic()
        self._last_is_whole = True

    def on_train_batch_end(self, trainer: Trainer, pl_module: LightningModule, *_: object) -> None:
        step = trainer.global_step
        self._between_steps, self._seen_step = step != self._seen_step, step
        if not self._between_steps:  # Gradients are accumulating, and no checkpoint holds those.
            return
        if step == trainer.max_steps:
            trainer.should_stop = True  # Makes Lightning validate once more.
        late = time.monotonic() - self._saved_at > 60 * (self.every_minutes or math.inf)
        votes = [self._signal == signal.SIGTERM, self._signal == REQUEUE, late]
        tally = all_sum(torch.tensor(votes, dtype=torch.int32, device=pl_module.device))
        terminate, requeue, late = tally.tolist()
        if terminate or requeue or late or (self.every_n_steps and step % self.every_n_steps == 0):
            self._save(trainer)
        if terminate or requeue:
            if trainer.is_global_zero:
                log.warning("Stopped by a signal at step %d; saved %s", step, self.run.last)
                if requeue and self.requeue and "SLURM_JOB_ID" in os.environ:
                    requeue_job()
            trainer.strategy.barrier()
            raise SystemExit(128 + (REQUEUE if requeue and REQUEUE else signal.SIGTERM))

    def on_validation_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        if trainer.state.fn != "fit" or trainer.sanity_checking or not self._between_steps:
            return
        if self.monitor not in trainer.callback_metrics:
            known = ", ".join(key for key in trainer.callback_metrics if key.startswith("val/"))
            raise UserError(f"checkpoint.monitor is '{self.monitor}'; choose from: {known}")
        value = float(trainer.callback_metrics[self.monitor])
        improved = value < self.best
        self.best = value if improved else self.best
        self._save(trainer)
        if improved and trainer.is_global_zero and self.run.last.exists():
            _duplicate(self.run.last, self.run.best)

    def on_train_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        if self._saved_step != trainer.global_step:
            self._save(trainer)
        if trainer.is_global_zero and self.run.last.exists() and not self.run.best.exists():
            _duplicate(self.run.last, self.run.best)
