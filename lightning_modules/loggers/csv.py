"""CSV metrics that survive a resume."""

import csv
import logging
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from lightning.pytorch import Callback, LightningModule, Trainer
from lightning.pytorch.loggers import Logger
from lightning.pytorch.utilities import rank_zero_only

from lightning_modules.internals import log_at_global_step
from priorsep.files import csv_text, unused, write_csv

log = logging.getLogger("priorsep")


def _rows(data: bytes) -> list[dict[str, Any]]:
    """Return the rows that `CsvLogger` would write as these very bytes; else none."""
    try:
        rows = [
            {name: float(cell) if cell else None for name, cell in row.items()}
            | {"step": int(row["step"])}
            for row in csv.DictReader(data.decode().splitlines())
        ]
    except (csv.Error, KeyError, TypeError, ValueError):
        return []
    return rows if csv_text(rows).encode() == data else []


def read_history(path: Path) -> list[dict[str, Any]]:
    """Return the rows of a metrics file. One that is not as we wrote it is renamed first."""
    data = path.read_bytes() if path.exists() else b""
    rows = _rows(data[: data.rfind(b"\n") + 1])  # A killed job may have left half a row.
    if data.strip() and not (rows and data.endswith(b"\n")):
        kept = path.rename(unused(path.with_stem(f"{path.stem}-original")))
        log.warning("warning: %s is not as priorsep wrote it, and is kept as %s", path, kept.name)
    return rows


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
            rows = [row for row in read_history(self.path) if row["step"] < step]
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
