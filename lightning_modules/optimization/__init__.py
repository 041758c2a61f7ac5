"""Optimisers and their schedules."""

from typing import TYPE_CHECKING

from priorsep.lazy import lazy_names

if TYPE_CHECKING:
    from lightning_modules.optimization.each_note import Alone
    from lightning_modules.optimization.settings import Optimization

__all__ = ["Alone", "Optimization"]

__getattr__ = lazy_names(
    __name__,
    {
        "Alone": "lightning_modules.optimization.each_note",
        "Optimization": "lightning_modules.optimization.settings",
    },
)
