"""CSV metrics that survive a resume, and Weights & Biases that never prompts."""

import csv
import logging
import netrc
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal
from urllib.parse import urlparse

from lightning.pytorch.loggers import Logger, WandbLogger
from lightning.pytorch.utilities import rank_zero_only
from torch import Tensor

from priorsep.files import write_csv
from priorsep.report.spectrograms import spectrogram

log = logging.getLogger("priorsep")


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

    def log_hyperparams(self, params: Any, *args: Any, **kwargs: Any) -> None:
        """The run folder has the config already."""


def _number(text: str) -> float | None:
    return None if not text else int(text) if text.isdigit() else float(text)


def _has_api_key() -> bool:
    if os.environ.get("WANDB_API_KEY") or os.environ.get("WANDB_IDENTITY_TOKEN_FILE"):
        return True
    host = urlparse(os.environ.get("WANDB_BASE_URL", "https://api.wandb.ai")).netloc
    try:
        return host in netrc.netrc(os.environ.get("NETRC")).hosts
    except (OSError, netrc.NetrcParseError):
        return False


@dataclass(frozen=True)
class Wandb:
    """Weights & Biases.

    Args:
        mode: Default: $WANDB_MODE, or else online. Without an API key, online means offline.
        project: Default: $WANDB_PROJECT, or else priorsep.
        entity: Team or user.
        name: Default: the run folder's name.
    """

    mode: Literal["online", "offline", "disabled"] | None = None
    project: str | None = None
    entity: str | None = None
    name: str | None = None

    def logger(self, folder: Path, run_id: str, config: Mapping[str, Any]) -> WandbLogger | None:
        """Return the logger that starts or continues the run `run_id`; None if disabled."""
        mode = self.mode or os.environ.get("WANDB_MODE", "online")
        if mode == "disabled":
            return None
        if mode == "online" and not _has_api_key():
            log.info("No W&B API key: logging offline to %s", folder / "wandb")
            mode = "offline"
        online = mode == "online"
        os.environ.setdefault("WANDB_ERROR_REPORTING", "false")
        if not online:
            os.environ.setdefault("WANDB_SILENT", "true")
        logger = WandbLogger(
            name=self.name or folder.resolve().name,
            save_dir=folder,
            id=run_id,
            project=self.project or os.environ.get("WANDB_PROJECT", "priorsep"),
            entity=self.entity,
            mode="online" if online else "offline",
            resume="allow" if online else None,
            config=dict(config),
            allow_val_change=True,
        )
        # Lightning passes this retired setting, and W&B warns about it at each start.
        getattr(logger, "_wandb_init", {}).pop("anonymous", None)
        return logger


def _wandb(loggers: Sequence[object]) -> list[WandbLogger]:
    return [logger for logger in loggers if isinstance(logger, WandbLogger)]


def is_logged(trainer: Any, step: int) -> bool:
    """Tell whether Lightning writes the metrics of the `step`-th optimiser step, counted from 1."""
    return bool(step % max(1, trainer.log_every_n_steps) == 0)


def logs_media(loggers: Sequence[object]) -> bool:
    """Tell whether any logger takes audio and pictures."""
    return bool(_wandb(loggers))


def log_table(loggers: Sequence[object], key: str, rows: Sequence[Mapping[str, Any]]) -> None:
    """Send rows to W&B as a table."""
    columns = list(dict.fromkeys(column for row in rows for column in row))
    for logger in _wandb(loggers):
        logger.log_table(key, columns, [[row.get(column) for column in columns] for row in rows])


def log_pictures(loggers: Sequence[object], paths: Sequence[Path]) -> None:
    """Send picture files to W&B."""
    for logger in _wandb(loggers):
        for path in paths:
            logger.log_image(f"test/{path.stem}", [str(path)])


def log_audio(
    loggers: Sequence[object], stage: str, audio: Mapping[str, Tensor], rate: int, step: int
) -> None:
    """Send (time,) waveforms by name to W&B, at one gain, with their spectrograms."""
    waveforms = [waveform[: 20 * rate].detach().float().cpu() for waveform in audio.values()]
    peak = max([1.0, *(float(waveform.abs().max()) for waveform in waveforms)])
    for logger in _wandb(loggers) if waveforms else ():
        sounds, names = [(waveform / peak).numpy() for waveform in waveforms], list(audio)
        logger.log_audio(
            f"{stage}/audio", sounds, step, sample_rate=[rate] * len(names), caption=names
        )
        pictures = [spectrogram(waveform, rate) for waveform in waveforms]
        logger.log_image(f"{stage}/spectrograms", pictures, step, caption=names)
