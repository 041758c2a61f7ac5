"""Callbacks that watch a run: its measures, its speed, and what the model sounds like."""

import logging
import time
from typing import Literal

from lightning.pytorch import Callback, LightningModule, Trainer

from lightning_modules.loggers.media import is_logged, log_audio, wandb_loggers
from lightning_modules.scoring.evaluation import EvaluatedModule
from priorsep.data import Batch
from priorsep.runtime.threads import cores_for_each

log = logging.getLogger("priorsep")
Mode = Literal["min", "max"]
#: A run is told once it has waited for data for over this share of at least so many seconds.
LONG_WAIT = 0.2
WATCHED_SECONDS = 60.0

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

    Attributes:
        seconds: Of all training batches but the first, for which the loader has to start.
        waited: The part of those without a batch.
    """

    def __init__(self) -> None:
        self.seconds = self.waited = 0.0
        self._batches = 0
        self._warned = False
        self._mark = self._wait = self._waiting = self._working = self._audio = 0.0
        self._steps = 0

    def _lap(self) -> float:
        previous = self._mark
        self._mark = time.perf_counter()
        return self._mark - previous

    def on_train_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self._lap()

    on_train_epoch_start = on_validation_end = on_train_start

    def on_train_batch_start(self, *_: object, **__: object) -> None:
        self._wait = self._lap()

    def _warn_of_waiting(self, trainer: Trainer) -> None:
        is_long = self.seconds >= WATCHED_SECONDS and self.waited > LONG_WAIT * self.seconds
        if is_long and not self._warned and trainer.is_global_zero:
            self._warned = True
            log.warning(
                "Warning: training waits for data %.0f%% of the time, with %d loader workers and "
                "%d cores for each device; raise data.num_workers, give the job more cores, or "
                "put data.cache_dir on a local disk",
                100 * self.waited / self.seconds,
                getattr(trainer.train_dataloader, "num_workers", 0),
                cores_for_each(trainer.num_devices),
            )

    def on_train_batch_end(
        self,
        trainer: Trainer,
        pl_module: LightningModule,
        outputs: object,
        batch: Batch,
        batch_idx: int,
    ) -> None:
        worked = self._lap()
        self._waiting += self._wait
        self._working += worked
        if self._batches:
            self.seconds += self._wait + worked
            self.waited += self._wait
            self._warn_of_waiting(trainer)
        self._batches += 1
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

    def on_validation_batch_end(
        self,
        trainer: Trainer,
        pl_module: LightningModule,
        outputs: object,
        batch: Batch,
        batch_idx: int,
        dataloader_idx: int = 0,
    ) -> None:
        wanted = batch_idx == 0 and trainer.is_global_zero and not trainer.sanity_checking
        # Samplers and solvers work in float32.
        if wanted and wandb_loggers(trainer) and trainer.precision != "64-true":
            assert isinstance(pl_module, EvaluatedModule)
            stage = pl_module.tested_split if trainer.testing else "val"
            rate = pl_module.data.sample_rate
            short = batch.copy()
            for key in ("mixture", "sources"):
                if key in batch:
                    short[key] = batch[key][..., : 10 * rate]
            log_audio(trainer, stage, pl_module.examples(short), rate)

    on_test_batch_end = on_validation_batch_end
