"""Where metrics, tables, pictures and audio go."""

from typing import TYPE_CHECKING

from priorsep.lazy import lazy_names

if TYPE_CHECKING:
    from lightning_modules.loggers.csv import CsvLogger
    from lightning_modules.loggers.wandb import Wandb

__all__ = ["CsvLogger", "Wandb"]

__getattr__ = lazy_names(
    __name__,
    {"CsvLogger": "lightning_modules.loggers.csv", "Wandb": "lightning_modules.loggers.wandb"},
)
