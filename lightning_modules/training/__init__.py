"""What the modules of all families have in common."""

from lightning_modules.training.module import Terms as Terms
from lightning_modules.training.module import TrainedModule as TrainedModule

__all__: list[str] = []
