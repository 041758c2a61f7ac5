"""CSV metrics that survive a resume."""

import csv
from collections.abc import Mapping
from pathlib import Path
from typing import Any, cast

from lightning.pytorch import Callback, LightningModule, Trainer
from lightning.pytorch.loggers import Logger
from lightning.pytorch.utilities import rank_zero_only

from lightning_modules.internals import log_at_global_step
from lightning_modules.loggers.history import read_history
from priorsep.files import write_csv


class CsvLogger(Logger):
    """Appends to one metrics.csv for the whole run. Lightning's would replace it on a resume."""

    name = version = ""

    def __init__(self, path: Path) -> None:
        super().__init__()
        self.path = path
        self._columns: list[str] = []
        self._written: tuple[int, int] | None = None

    @property
    def save_dir(self) -> str:
        return str(self.path.parent)

    def _stamp(self) -> tuple[int, int] | None:
        status = self.path.stat() if self.path.exists() else None
        return (status.st_size, status.st_mtime_ns) if status else None

    @rank_zero_only
    def rewind(self, step: int) -> None:
        """Drop the rows from `step` on: the resumed run is about to repeat them."""
        if self.path.exists():
            rows = [row for row in read_history(self.path) if cast(int, row["step"]) < step]
            write_csv(self.path, rows)
        self._columns = []

    @rank_zero_only
    def log_metrics(self, metrics: Mapping[str, Any], step: int | None = None) -> None:
        row = {"step": step or 0} | {key: float(value) for key, value in metrics.items()}
        # Another program may have saved the file since, with other columns or delimiters.
        if row.keys() <= set(self._columns) and self._stamp() == self._written:
            with self.path.open("a", newline="", encoding="utf-8") as file:
                csv.DictWriter(file, self._columns).writerow(row)
        else:
            rows: list[Mapping[str, object]] = [*read_history(self.path), row]
            write_csv(self.path, rows)
            self._columns = list(dict.fromkeys(key for line in rows for key in line))
        self._written = self._stamp()

    def log_hyperparams(self, params: object, *args: object, **kwargs: object) -> None:
        """The run folder has the config already."""


class RewindMetrics(Callback):
    """Takes the CSV log back to the step at which a run resumes."""

    def on_train_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        for logger in trainer.loggers:
            if isinstance(logger, CsvLogger):
                logger.rewind(trainer.global_step)

    def on_train_batch_start(self, trainer: Trainer, *_: object, **__: object) -> None:
        log_at_global_step(trainer)
