"""What the modules of all families have in common."""

from lightning_modules.training.module import Terms, TrainedModule

__all__ = ["Terms", "TrainedModule"]
