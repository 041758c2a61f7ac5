"""Optimisers and their schedules."""

from typing import TYPE_CHECKING

from priorsep.old_paths import serve

if TYPE_CHECKING:
    from lightning_modules.optimization.each_note import Alone
    from lightning_modules.optimization.settings import Optimization

__all__ = ["Alone", "Optimization"]

serve(
    __name__,
    lazy={
        "Alone": "lightning_modules.optimization.each_note",
        "Optimization": "lightning_modules.optimization.settings",
    },
)
