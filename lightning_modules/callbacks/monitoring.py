"""Callbacks that watch a run: its measures, its speed, and what the model sounds like."""

import time
from typing import Literal

from lightning.pytorch import Callback, LightningModule, Trainer

from lightning_modules.loggers.media import is_logged, log_audio, logs_media
from lightning_modules.scoring.evaluation import EvaluatedModule
from priorsep.data import Batch

Mode = Literal["min", "max"]

SPEEDS: dict[str, Mode] = {
    "speed/batches_per_second": "max",
    "speed/audio_seconds_per_second": "max",
    "speed/data_wait_share": "min",
}
#: Whether the lowest or the highest value is the best, for the terms that any module may log.
DIRECTIONS: dict[str, Mode] = {
    "loss": "min",
    "nll": "min",
    "kl": "min",
    "sdr": "max",
    "si_sdr": "max",
    "si_sdri": "max",
}


def direction(module: LightningModule, key: str) -> Mode | None:
    """Return the direction of a key such as `val/nll/piano`, or None if it is not known.

    A module's `directions` add to those of its parent classes.
    """
    known = SPEEDS | DIRECTIONS
    for owner in (*reversed(type(module).__mro__), module):
        known.update(getattr(owner, "directions", {}))
    term = key.partition("/")[2] or key
    return known.get(key) or known.get(term) or known.get(term.partition("/")[0])


class Throughput(Callback):
    """Logs steps and audio seconds per second, and the share of time spent waiting for data.

    Validation is left out. Audio is counted over all ranks.
    """

    def __init__(self) -> None:
        self._mark = self._waiting = self._working = self._audio = 0.0
        self._steps = 0

    def _lap(self) -> float:
        previous = self._mark
        self._mark = time.perf_counter()
        return self._mark - previous

    def on_train_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self._lap()

    def on_train_epoch_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self._lap()

    def on_validation_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self._lap()

    def on_train_batch_start(self, *_: object, **__: object) -> None:
        self._waiting += self._lap()

    def on_train_batch_end(
        self,
        trainer: Trainer,
        pl_module: LightningModule,
        outputs: object,
        batch: Batch,
        batch_idx: int,
    ) -> None:
        self._working += self._lap()
        self._steps += 1
        samples = len(batch["id"]) * batch["length"] / batch["pieces"] * trainer.world_size
        assert isinstance(pl_module, EvaluatedModule)
        if split := getattr(pl_module.data, "batch_split", None):  # The ranks' batches may differ.
            samples /= split.weight(trainer.global_rank)
        self._audio += samples / pl_module.data.sample_rate
        if is_logged(trainer, trainer.global_step):
            elapsed = self._waiting + self._working
            for key, amount in zip(SPEEDS, (self._steps, self._audio, self._waiting), strict=True):
                pl_module.log(key, amount / elapsed)
            self._waiting = self._working = self._audio = self._steps = 0


class AudioExamples(Callback):
    """Logs the model's examples for the first batch of each validation and of a test."""

    def _log(
        self, stage: str, trainer: Trainer, module: LightningModule, batch: Batch, index: int
    ) -> None:
        wanted = index == 0 and trainer.is_global_zero and not trainer.sanity_checking
        # Samplers and solvers work in float32.
        if wanted and logs_media(trainer.loggers) and trainer.precision != "64-true":
            assert isinstance(module, EvaluatedModule)
            rate = module.data.sample_rate
            short = batch.copy()
            for key in ("mixture", "sources"):
                if key in batch:
                    short[key] = batch[key][..., : 10 * rate]
            log_audio(trainer.loggers, stage, module.examples(short), rate, trainer.global_step)

    def on_validation_batch_end(
        self,
        trainer: Trainer,
        pl_module: LightningModule,
        outputs: object,
        batch: Batch,
        batch_idx: int,
        *_: object,
    ) -> None:
        self._log("val", trainer, pl_module, batch, batch_idx)

    def on_test_batch_end(
        self,
        trainer: Trainer,
        pl_module: LightningModule,
        outputs: object,
        batch: Batch,
        batch_idx: int,
        *_: object,
    ) -> None:
        assert isinstance(pl_module, EvaluatedModule)
        self._log(pl_module.tested_split, trainer, pl_module, batch, batch_idx)
