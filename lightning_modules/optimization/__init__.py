"""Optimisers and their schedules."""

from typing import TYPE_CHECKING

from priorsep.old_paths import serve

if TYPE_CHECKING:
    from lightning_modules.optimization.settings import Optimization

__all__ = ["Optimization"]

serve(__name__, lazy={"Optimization": "lightning_modules.optimization.settings"})
