"""Scoring separations and decompositions beside their baselines."""

from typing import TYPE_CHECKING

from priorsep.old_paths import serve

if TYPE_CHECKING:
    from lightning_modules.scoring.notes import Comparison
    from lightning_modules.scoring.separation import ItemScorer, Scoring

__all__ = ["Comparison", "ItemScorer", "Scoring"]

serve(
    __name__,
    lazy={
        "Comparison": "lightning_modules.scoring.notes",
        "ItemScorer": "lightning_modules.scoring.separation",
        "Scoring": "lightning_modules.scoring.separation",
    },
)
