"""Scoring a prior's separations while it trains."""

import logging
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from statistics import fmean
from typing import Any, cast

import torch
from lightning.pytorch import Callback, LightningDataModule, LightningModule, Trainer

from lightning_modules.callbacks.checkpointing import RunCheckpoint
from lightning_modules.callbacks.monitoring import Throughput
from lightning_modules.separation import check_section, solver_of
from lightning_modules.training import TrainedModule
from priorsep import storage
from priorsep.data import Batch, Data
from priorsep.errors import UserError, check_range, one_line
from priorsep.files import as_path
from priorsep.metrics.separation import si_sdr, silent
from priorsep.models import SourceModel
from priorsep.separator import Separator
from priorsep.settings import refuse_unused

log = logging.getLogger("priorsep")
LONGEST_SECONDS = 600.0  # Of one scoring. The other ranks wait for it, and give up after 30 min.


@dataclass(frozen=True)
class Separation:
    """The separation score that `fit` logs after a validation, as `separation/si_sdri`.

    Args:
        partners: The other sources' models: bundled names, exports, or run folders, whose newest
            checkpoint counts. One of this run's own source is passed over. `[]` suits a model of
            all sources. Default: no score.
        solver: A solver's name or settings, as `model.solver` in a test.
        data: The DataModule whose validation solos are mixed. Default: the run's own.
        items: Number of mixtures.
        seconds: Their length.
        share: The most time to spend on scores, against the time spent on training.
    """

    partners: list[str] | None = None
    solver: dict[str, Any] | str | None = None
    data: LightningDataModule | None = None
    items: int = 4
    seconds: float = 2.0
    share: float = 0.04

    def __post_init__(self) -> None:
        check_range(1, 1000, items=self.items)
        check_range(0.01, 600, seconds=self.seconds)
        check_range(1e-6, 1e6, share=self.share)
        check_section(self.solver)
        if self.partners is None:
            unused = ("solver", "data", "items", "seconds", "share")
            refuse_unused(self, "without separation.partners", *unused)


class _OutOfTime(Exception):
    """The scoring has used up its time."""


def _newest(name: str) -> SourceModel:
    last = as_path(name) / "checkpoints/last.ckpt"
    return storage.load_model(last if last.is_file() else name)


class SeparationScore(Callback):
    """Logs `Separation`'s score whenever its time allows. It changes nothing, and raises nothing.

    The first rank does it alone, with a copy of the model. A scoring that outlasts its time is
    cut off, and tried again once three times as much has been saved up.
    """

    def __init__(self, settings: Separation, training: Throughput, run: RunCheckpoint) -> None:
        self.settings = settings
        self.training = training
        self.run = run
        self._spent = 0.0
        self._needed = 1.0  # Seconds. Loading the models cannot be cut off.
        self._items: list[Batch] = []
        self._said: set[str] = set()

    def _models(self, module: TrainedModule[Any], folder: Path) -> list[SourceModel]:
        own = storage.build_model(storage.describe(module.model), module.model.state_dict())
        names = [x for x in self.settings.partners or [] if as_path(x).resolve() != folder]
        partners = [model for model in map(_newest, names) if model.sources != own.sources]
        models = sorted([own, *partners], key=lambda model: model.sources)
        if sum(len(model.sources) for model in models) < 2:
            raise UserError("separation.partners has no model of another source; name one")
        return [model.freeze(fold=True) for model in models]

    def _score(
        self, trainer: Trainer, module: TrainedModule[Any], check_time: Callable[..., None]
    ) -> dict[str, float]:
        """Return the mean SI-SDRi in dB of each source, and of all."""
        settings = self.settings
        models = self._models(module, Path(trainer.default_root_dir).resolve())
        solver = solver_of(models, settings.solver)
        for part in solver.modules():
            part.register_forward_pre_hook(check_time)
        separator = Separator(solver, module.device)
        data = cast(Data, settings.data or module.data)
        if not self._items:
            length = round(settings.seconds * data.sample_rate)
            mixtures = data.mixed_solos("validation", solver.sources, length, settings.items)
            self._items = [mixtures[index] for index in range(len(mixtures))]
        gains: dict[str, list[float]] = {}
        for item in self._items:
            mixture = item["mixture"][0]
            references = item["sources"][0]
            stems = separator(mixture, data.sample_rate)
            quiet = silent(references[:, None], mixture[None])
            for name, reference, is_silent in zip(stems, references, quiet, strict=True):
                if not is_silent:
                    gain = si_sdr(stems[name], reference) - si_sdr(mixture, reference)
                    gains.setdefault(name, []).append(float(gain))
        means = {f"separation/si_sdri/{name}": fmean(values) for name, values in gains.items()}
        return {"separation/si_sdri": fmean(means.values())} | means

    def _say(self, reason: str) -> None:
        if reason not in self._said:
            self._said.add(reason)
            log.warning("Warning: no separation score for now: %s", reason)

    def on_validation_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        allowed = min(self.settings.share * self.training.seconds - self._spent, LONGEST_SECONDS)
        if not trainer.is_global_zero or allowed <= self._needed:
            return
        began = time.perf_counter()

        def check_time(*_: object) -> None:
            if time.perf_counter() > began + allowed or self.run.is_stopping:
                raise _OutOfTime

        gpus = [pl_module.device] if pl_module.device.type == "cuda" else []
        try:
            with torch.random.fork_rng(gpus), torch.inference_mode(False):
                scores = self._score(trainer, cast(TrainedModule[Any], pl_module), check_time)
            for logger in trainer.loggers:
                logger.log_metrics(scores, trainer.global_step - 1)
            self._needed = min(1.25 * (time.perf_counter() - began), LONGEST_SECONDS - 1)
        except _OutOfTime:
            self._needed = 3 * allowed
            if self._needed >= LONGEST_SECONDS:
                self._needed = LONGEST_SECONDS - 1
                self._say("it takes minutes; lower separation.items or the solver's steps")
        except Exception as error:  # A partner may have no checkpoint yet, or a chain may diverge.
            self._say(one_line(error))
        self._spent += time.perf_counter() - began
