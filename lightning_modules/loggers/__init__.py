"""Where metrics, tables, pictures and audio go."""

from lightning_modules.loggers.csv import CsvLogger
from lightning_modules.loggers.wandb import Wandb

__all__ = ["CsvLogger", "Wandb"]
