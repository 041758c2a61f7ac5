"""CSV metrics that survive a resume."""

import csv
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from lightning.pytorch import Callback, LightningModule, Trainer
from lightning.pytorch.loggers import Logger
from lightning.pytorch.utilities import rank_zero_only

from priorsep.files import write_csv


class CsvLogger(Logger):
    """Appends to one metrics.csv for the whole run. Lightning's would replace it on a resume."""

    name = version = ""

    def __init__(self, path: Path) -> None:
        super().__init__()
        self.path = path
        self._columns: list[str] = []

    @property
    def save_dir(self) -> str:
        return str(self.path.parent)

    def _read(self) -> list[dict[str, Any]]:
        if not self.path.exists():
            return []
        with self.path.open(newline="", encoding="utf-8") as file:
            rows = list(csv.DictReader(file))
        # A killed job may have left half a row.
        whole = [row for row in rows if None not in row and None not in row.values()]
        return [{key: _number(value) for key, value in row.items()} for row in whole]

    @rank_zero_only
    def rewind(self, step: int) -> None:
        """Drop the rows from `step` on: the resumed run is about to repeat them."""
        if rows := self._read():
            write_csv(self.path, [row for row in rows if row["step"] < step])
        self._columns = []

    @rank_zero_only
    def log_metrics(self, metrics: Mapping[str, Any], step: int | None = None) -> None:
        row = {"step": step or 0} | {key: float(value) for key, value in metrics.items()}
        if row.keys() <= set(self._columns):
            with self.path.open("a", newline="", encoding="utf-8") as file:
                csv.DictWriter(file, self._columns).writerow(row)
        else:
            rows = [*self._read(), row]
            write_csv(self.path, rows)
            self._columns = list(dict.fromkeys(key for line in rows for key in line))

    def log_hyperparams(self, params: object, *args: object, **kwargs: object) -> None:
        """The run folder has the config already."""


class RewindMetrics(Callback):
    """Takes the CSV log back to the step at which a run resumes."""

    def on_train_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        for logger in trainer.loggers:
            if isinstance(logger, CsvLogger):
                logger.rewind(trainer.global_step)

    def on_train_batch_start(self, trainer: Trainer, *_: object, **__: object) -> None:
        """Lightning logs by a count of its own, which falls one behind in some resumes."""
        trainer.fit_loop.epoch_loop._batches_that_stepped = trainer.global_step


def _number(text: str) -> float | None:
    return None if not text else int(text) if text.isdigit() else float(text)
