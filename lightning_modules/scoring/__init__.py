"""Scoring separations and decompositions beside their baselines."""

from typing import TYPE_CHECKING

from priorsep.lazy import lazy_names

if TYPE_CHECKING:
    from lightning_modules.scoring.notes import Comparison
    from lightning_modules.scoring.separation import ItemScorer, Scoring

__all__ = ["Comparison", "ItemScorer", "Scoring"]

__getattr__ = lazy_names(
    __name__,
    {
        "Comparison": "lightning_modules.scoring.notes",
        "ItemScorer": "lightning_modules.scoring.separation",
        "Scoring": "lightning_modules.scoring.separation",
    },
)
