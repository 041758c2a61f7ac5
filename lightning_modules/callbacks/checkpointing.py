"""Checkpoints that survive a kill, a full disk and a pre-emption."""

import io
import logging
import math
import os
import shutil
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

import torch
from lightning.pytorch import LightningModule, Trainer
from lightning.pytorch.callbacks import Checkpoint
from lightning.pytorch.plugins.io import TorchCheckpointIO

from lightning_modules.callbacks.compatibility import EarlySetup
from lightning_modules.callbacks.monitoring import Mode, direction
from lightning_modules.callbacks.plain_state import refuse_objects
from lightning_modules.callbacks.run_folder import RunFolder
from lightning_modules.callbacks.stopping import Listener, Poll, stop_at_once_on_sigterm
from lightning_modules.internals import hold_signals, kill_ranks, limit_steps, stop_watching_ranks
from lightning_modules.loggers.guarding import close_wandb
from priorsep.errors import UserError, check_choice, check_range
from priorsep.files import atomic, remove_partials
from priorsep.runtime.signals import STOPPING, Stop
from priorsep.storage import read_checkpoint

log = logging.getLogger("priorsep")


def _duplicate(source: Path, target: Path) -> None:
    """Give `source` a second name atomically: a hard link, or a copy where links are unknown."""
    with atomic(target) as partial:
        try:
            os.link(source, partial)
        except OSError:
            shutil.copyfile(source, partial)


def _write(path: Path, content: io.BytesIO) -> None:
    try:
        with atomic(path) as partial:
            partial.write_bytes(content.getbuffer())
    except OSError as error:
        raise UserError(
            f"{path}: {error.strerror}; the earlier checkpoint is intact, so free some space "
            "and continue with --ckpt_path last"
        ) from None


class AtomicCheckpointIO(TorchCheckpointIO):
    """Writes a checkpoint whole or not at all, and reads only tensors and plain values."""

    def save_checkpoint(
        self, checkpoint: dict[str, Any], path: str | Path, storage_options: object = None
    ) -> None:
        """If `storage_options` is a buffer, the checkpoint goes there instead of to `path`."""
        refuse_objects(checkpoint, "checkpoint")
        content = storage_options if isinstance(storage_options, io.BytesIO) else io.BytesIO()
        torch.save(checkpoint, content)
        if content is not storage_options:
            _write(Path(path), content)

    def load_checkpoint(self, path: str | Path, *_: object, **__: object) -> dict[str, Any]:
        return read_checkpoint(Path(path))


class RunCheckpoint(Checkpoint, EarlySetup):
    """Keeps last.ckpt, the one before it and best.ckpt, and saves before obeying a signal.

    It saves after validations and at the end too. A signal only sets a flag, on which the ranks
    agree after the next optimiser step; Lightning's own handlers would save, or communicate, in
    the middle of one. While the data are being prepared there is nothing to save, so the first
    rank ends the job after a few seconds.

    Args:
        every_n_steps: Optimiser steps between two saves. Null or 0 switches this off.
        every_minutes: The longest time between two saves. Null or 0 switches this off.
        monitor: The validation measure whose best value makes best.ckpt.
        requeue: Under SLURM, a `fit` or `test` requeues its job on SIGUSR1 or a pre-emption.
        mode: Whether the monitor's `min` or its `max` is the best. Default: the measure's own
            direction.
        min_minutes: A validation this soon after a save writes nothing. If it is the best so far,
            its checkpoint waits in memory until the next save.
    """

    def __init__(
        self,
        every_n_steps: int | None = None,
        every_minutes: float | None = 15.0,
        monitor: str = "val/loss",
        requeue: bool = True,
        mode: Mode | None = None,
        min_minutes: float = 5.0,
    ) -> None:
        intervals = {
            "checkpoint.every_n_steps": every_n_steps or 0,
            "checkpoint.every_minutes": every_minutes or 0,
            "checkpoint.min_minutes": min_minutes,
        }
        check_range(0, math.inf, **intervals)
        self.every_n_steps = every_n_steps
        self.every_minutes = every_minutes
        self.min_minutes = min_minutes
        self.monitor = monitor
        self.mode = mode
        self.requeue = requeue
        #: The lowest value so far of the monitor, or of its negative if the highest is the best.
        self.best = math.inf
        self._held_best: io.BytesIO | None = None
        self._seen_step = 0
        self._saved_step = 0
        self._saved_at = 0.0
        self._has_saved = False
        self._between_steps = True
        self._last_is_whole = False
        self._stepped = False
        self._listener = Listener()
        self._poll = Poll()

    @property
    def is_stopping(self) -> bool:
        """Whether this rank has heard a signal that ends the run after the next step."""
        return bool(self._listener.heard)

    def state_dict(self) -> dict[str, Any]:
        return {"best": self.best, "monitor": self.monitor, "mode": self.mode}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        stored = (state_dict.get("monitor", self.monitor), state_dict.get("mode", "min"))
        self.best = state_dict["best"] if stored == (self.monitor, self.mode) else math.inf

    def early_setup(self, trainer: Trainer, pl_module: LightningModule, stage: str) -> None:
        """Obey the stopping signals from now on."""
        # The other ranks carry on, since the first cannot act while it waits for them.
        self._listener.preparing = stage == "fit" and trainer.is_global_zero
        install = self._listener.listen_early if stage == "fit" else stop_at_once_on_sigterm
        hold_signals(trainer, install)

    def setup(self, trainer: Trainer, pl_module: LightningModule, stage: str) -> None:
        super().setup(trainer, pl_module, stage)
        self.run = RunFolder(Path(trainer.default_root_dir))
        self.mode = self.mode or direction(pl_module, self.monitor)
        self._guessed = self.mode is None
        self.mode = self.mode or "min"

    def on_sanity_check_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self._listener.listen(trainer)

    def on_validation_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        if trainer.state.fn != "fit":
            stop_at_once_on_sigterm()

    on_test_start = on_predict_start = on_validation_start

    def on_train_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self._listener.preparing = False
        self._listener.listen(trainer)
        if trainer.max_steps < 0 and (steps := trainer.estimated_stepping_batches) < math.inf:
            # Resumed at an epoch's last batch, Lightning would run one epoch too many.
            limit_steps(trainer, int(steps))
        self._seen_step = self._saved_step = trainer.global_step
        self._saved_at = time.monotonic()
        self._last_is_whole = Path(trainer.ckpt_path or "").resolve() == self.run.last.resolve()
        if self._guessed and trainer.is_global_zero:
            log.warning(
                "Warning: best.ckpt will have the lowest %s; if higher is better, pass "
                "--checkpoint.mode max",
                self.monitor,
            )
        if not self.run.best.exists():
            self.best = math.inf  # A checkpoint from another folder remembers that folder's.
        if trainer.is_global_zero:
            for path in (self.run.last, self.run.previous, self.run.best):
                remove_partials(path)  # Left by a kill during a save.

    def _write_held_best(self, trainer: Trainer) -> None:
        held = self._held_best
        self._held_best = None
        if held is not None and trainer.is_global_zero:
            _write(self.run.best, held)

    def _save(self, trainer: Trainer) -> None:
        self._write_held_best(trainer)  # First, since last.ckpt remembers its value.
        if trainer.fast_dev_run:  # type: ignore[attr-defined]
            trainer.save_checkpoint(self.run.trial, weights_only=True)
            self._last_is_whole = False
        else:
            newer = self._saved_step != trainer.global_step
            if trainer.is_global_zero and self._last_is_whole and newer:
                _duplicate(self.run.last, self.run.previous)
            trainer.save_checkpoint(self.run.last, weights_only=False)
            self._last_is_whole = True
        self._saved_step = trainer.global_step
        self._saved_at = time.monotonic()
        self._has_saved = True

    def on_train_batch_end(self, trainer: Trainer, pl_module: LightningModule, *_: object) -> None:
        step = trainer.global_step
        self._between_steps = step != self._seen_step
        self._seen_step = step
        if not self._between_steps:  # Gradients are accumulating, and no checkpoint holds those.
            return
        self._stepped = True
        if step == trainer.max_steps:
            trainer.should_stop = True  # Makes Lightning validate once more.
        late = time.monotonic() - self._saved_at > 60 * (self.every_minutes or math.inf)
        votes = [late, *(number in self._listener.heard for number in STOPPING)]
        late, *signalled = self._poll(votes, pl_module.device)
        late = late and self._saved_step != step - 1  # A GPU's answer may be older than that save.
        if any(signalled) or late or (self.every_n_steps and step % self.every_n_steps == 0):
            self._save(trainer)
        if any(signalled):
            self._stop(trainer, STOPPING[signalled.index(True)])

    def _stop(self, trainer: Trainer, number: int) -> None:
        """The other ranks wait for the first one's upload: a launcher ends all once one exits."""
        if trainer.is_global_zero:
            log.warning("Stopped by a signal at step %d; saved %s", self._saved_step, self.run.last)
            close_wandb(128 + number)
        stop_watching_ranks(trainer)
        trainer.strategy.barrier()
        raise Stop(number)

    def _may_wait(self, trainer: Trainer) -> bool:
        """Tell whether the last save is so recent that this validation need write nothing."""
        recent = self._has_saved and time.monotonic() - self._saved_at < 60 * self.min_minutes
        can_hold = isinstance(trainer.strategy.checkpoint_io, AtomicCheckpointIO)
        return recent and can_hold and not trainer.should_stop

    def on_validation_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        if trainer.state.fn != "fit" or trainer.sanity_checking or not self._between_steps:
            return
        value = float(trainer.callback_metrics.get(self.monitor, math.nan))
        value = -value if self.mode == "max" else value
        # The ranks' clocks differ, and so may a measure of speed.
        value, wait = trainer.strategy.broadcast((value, self._may_wait(trainer)))
        improved = value < self.best
        if improved:
            self.best = value
            self._held_best = None
        if not wait:
            self._save(trainer)
            if improved and trainer.is_global_zero and self._last_is_whole:
                _duplicate(self.run.last, self.run.best)
        elif improved:
            held = io.BytesIO()
            trainer.save_checkpoint(self.run.best, weights_only=False, storage_options=held)
            self._held_best = held
        check_choice("checkpoint.monitor", self.monitor, trainer.callback_metrics)

    def on_exception(
        self, trainer: Trainer, pl_module: LightningModule, exception: BaseException
    ) -> None:
        self._listener.preparing = False
        if isinstance(exception, Stop):
            exception.requeue = self.requeue and trainer.state.fn in ("fit", "test")
        if self._listener.gave_up:
            log.warning("Stopped by a signal before the first step; the cache keeps what is done")
            kill_ranks(trainer)
        with suppress(UserError):  # A full disk must not hide the exception itself.
            self._write_held_best(trainer)

    def on_train_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        # By `on_train_end`, WeightAveraging has replaced the weights that a resume needs.
        if trainer.should_stop and self._saved_step != trainer.global_step:
            self._save(trainer)

    def on_train_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        if self._saved_step != trainer.global_step:
            self._save(trainer)
        self._write_held_best(trainer)
        never_validated = self.best == math.inf or not self.run.best.exists()
        if trainer.is_global_zero and self._last_is_whole and never_validated:
            _duplicate(self.run.last, self.run.best)

    def on_fit_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self._listener.preparing = False
        if self._stepped:
            return
        limits = "--trainer.max_steps, max_epochs, max_time or limit_train_batches"
        if not self.run.has_checkpoints():
            raise UserError(f"the run ends before its first step; raise {limits}")
        if trainer.is_global_zero:
            log.warning(
                "The run had ended at step %d; to go on, raise %s", trainer.global_step, limits
            )
