"""Where metrics, tables, pictures and audio go."""

from typing import TYPE_CHECKING

from priorsep.old_paths import serve

if TYPE_CHECKING:
    from lightning_modules.loggers.csv import CsvLogger
    from lightning_modules.loggers.wandb import Wandb

__all__ = ["CsvLogger", "Wandb"]

serve(
    __name__,
    lazy={"CsvLogger": "lightning_modules.loggers.csv", "Wandb": "lightning_modules.loggers.wandb"},
)
