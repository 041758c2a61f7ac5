"""Cutting a `fit` or a `test` short for `reproduce --rehearse`, and projecting the rest."""

import math
import sys
import time
from dataclasses import replace
from pathlib import Path
from statistics import fmean
from typing import cast

import torch
from lightning.pytorch import Callback, LightningModule, Trainer
from lightning.pytorch.callbacks import ModelCheckpoint, Timer
from torch import Tensor

from lightning_modules.callbacks.compatibility import callbacks_of
from lightning_modules.callbacks.monitoring import Throughput
from lightning_modules.internals import limit_steps
from lightning_modules.scoring.evaluation import EvaluatedModule
from priorsep.data import Batch
from priorsep.experiments.rehearsal import Measured
from priorsep.models.transformer import Tokeniser
from priorsep.runtime.distributed import gather

#: The least time over which steps or items are timed, after those that warm up.
SECONDS = 4.0
#: A first item that takes this long is enough, since warming up is a small part of it.
LONG_ITEM_SECONDS = 20.0
#: Of the training audio that a codec encodes.
TOKEN_SECONDS = 600.0


def _write(trainer: Trainer, folder: Path, work: str, rest: float, wait: float) -> None:
    """Store the figures of the rank that is worst off."""
    device = trainer.strategy.root_device
    gpu = torch.cuda.max_memory_reserved(device) if device.type == "cuda" else 0
    ram = 0
    if sys.platform != "win32":
        import resource

        unit = 1 if sys.platform == "darwin" else 1024
        ram = unit * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    rest, wait, gpu, ram = map(max, zip(*gather((rest, wait, gpu, ram)), strict=True))
    if trainer.is_global_zero:
        Measured(work, rest if rest < math.inf else None, wait, gpu, ram).write(folder)


class FitRehearsal(Callback):
    """Doubles the steps until their later half has lasted `SECONDS`, then validates and saves.

    The schedule stays that of the whole run.
    """

    def __init__(self) -> None:
        self._mark = (0, 0.0, 0.0)  # A step, with the seconds of training and of waiting until it.
        self._step_seconds = 0.0
        self._wait = 0.0
        self._validations: list[float] = []
        self._encoding = 0.0

    def _encode_less(self, module: EvaluatedModule, whole: Tokeniser) -> None:
        def encode(audio: Tensor) -> Tensor:
            began = time.perf_counter()
            tokens = whole.encode(audio).cpu()
            speed = audio.numel() / module.data.sample_rate / (time.perf_counter() - began)
            speeds.append(speed)
            self._encoding = (whole.seconds - TOKEN_SECONDS) / max(speeds)
            return tokens

        speeds: list[float] = []
        part = replace(whole, encode=encode, seconds=TOKEN_SECONDS)
        module.data_request = replace(module.data_request, content=part)

    def on_fit_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        module = cast(EvaluatedModule, pl_module)
        content = module.data_request.content
        if isinstance(content, Tokeniser) and content.seconds > TOKEN_SECONDS:
            self._encode_less(module, content)
        for callback in callbacks_of(trainer, ModelCheckpoint):
            callback.dirpath = Path(trainer.default_root_dir, "checkpoints")

    def on_train_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self._steps = trainer.estimated_stepping_batches

    def on_train_batch_end(self, trainer: Trainer, *_: object) -> None:
        step = trainer.global_step
        earlier, seconds, waited = self._mark
        if step < max(2, 2 * earlier):
            return
        clock = callbacks_of(trainer, Throughput)[0]
        self._mark = step, clock.seconds, clock.waited
        span = clock.seconds - seconds
        self._step_seconds = span / (step - earlier)
        self._wait = (clock.waited - waited) / span
        if trainer.strategy.broadcast(step >= 4 and span >= SECONDS):
            limit_steps(trainer, step)

    def on_validation_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self._began = time.perf_counter()

    def on_validation_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        if not trainer.sanity_checking:
            self._validations.append(time.perf_counter() - self._began)

    def on_train_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        between = trainer.val_check_batch or math.inf
        between *= trainer.check_val_every_n_epoch or 1
        share = trainer.accumulate_grad_batches / between  # Of a validation, for each step.
        each = self._step_seconds + share * fmean(self._validations or [0])
        rest = (self._steps - trainer.global_step) * each
        for timer in callbacks_of(trainer, Timer):
            if (left := timer.time_remaining()) is not None:
                rest = min(rest, max(0.0, left))
        work = f"{self._steps:,} steps" if self._steps < math.inf else "no last step"
        _write(trainer, Path(trainer.default_root_dir), work, rest + self._encoding, self._wait)


class TestRehearsal(Callback):
    """Scores a long item or several short ones, and only loads the others."""

    def __init__(self) -> None:
        self._scored: list[tuple[int, float]] = []  # Each item's samples and seconds.
        self._skipped = 0
        self._waits: list[float] = []

    def on_test_epoch_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self._mark = time.perf_counter()

    def on_test_batch_start(self, *_: object) -> None:
        self._waits.append(time.perf_counter() - self._mark)
        self._mark = time.perf_counter()

    def on_test_batch_end(
        self, trainer: Trainer, module: LightningModule, outputs: object, batch: Batch, *_: object
    ) -> None:
        progress = cast(EvaluatedModule, module).progress
        if progress.skips:
            self._skipped += batch["length"]
        else:
            self._scored.append((batch["length"], time.perf_counter() - self._mark))
            first, *later = (seconds for _, seconds in self._scored)
            progress.skips = first >= LONG_ITEM_SECONDS or sum(later) >= SECONDS
        self._mark = time.perf_counter()

    def on_test_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        module = cast(EvaluatedModule, pl_module)
        lengths, seconds = zip(*self._scored[1:] or self._scored, strict=True)
        each = sum(seconds) / sum(lengths)
        if beside := module.progress.beside:
            samples = sum(length for length, _ in self._scored)
            each = max(each, sum(beside) / samples / max(1, module.progress.room))
        rest = each * self._skipped
        waited = sum(self._waits)
        total = waited + rest + sum(seconds for _, seconds in self._scored)
        count = len(module.data.test_set())
        work = f"{count:,} items" if count > 1 else "1 item"
        _write(trainer, module.output_folder, work, rest, waited / total)
