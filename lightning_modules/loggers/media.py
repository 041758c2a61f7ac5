"""Sending tables, pictures and audio to the loggers that take them."""

from collections.abc import Mapping, Sequence
from typing import Any

from lightning.pytorch import Trainer
from lightning.pytorch.loggers import WandbLogger
from torch import Tensor

from priorsep.report.spectrograms import spectrogram


def is_logged(trainer: Trainer, step: int) -> bool:
    """Tell whether Lightning writes the metrics of the `step`-th optimiser step, counted from 1."""
    return step % max(1, trainer.log_every_n_steps) == 0  # type: ignore[attr-defined]


def wandb_loggers(trainer: Trainer) -> list[WandbLogger]:
    """Return the loggers that take more than numbers."""
    return [logger for logger in trainer.loggers if isinstance(logger, WandbLogger)]


def log_table(trainer: Trainer, key: str, rows: Sequence[Mapping[str, Any]]) -> None:
    """Send rows to W&B as a table."""
    columns = list(dict.fromkeys(column for row in rows for column in row))
    for logger in wandb_loggers(trainer):
        logger.log_table(key, columns, [[row.get(column) for column in columns] for row in rows])


def log_audio(trainer: Trainer, stage: str, audio: Mapping[str, Tensor], rate: int) -> None:
    """Send (time,) waveforms by name to W&B, at one gain, with their spectrograms."""
    waveforms = [waveform[: 20 * rate].detach().float().cpu() for waveform in audio.values()]
    peak = max([1.0, *(float(waveform.abs().max()) for waveform in waveforms)])
    step = trainer.global_step
    for logger in wandb_loggers(trainer) if waveforms else ():
        sounds = [(waveform / peak).numpy() for waveform in waveforms]
        names = list(audio)
        logger.log_audio(
            f"{stage}/audio", sounds, step, sample_rate=[rate] * len(names), caption=names
        )
        pictures = [spectrogram(waveform, rate) for waveform in waveforms]
        logger.log_image(f"{stage}/spectrograms", pictures, step, caption=names)
