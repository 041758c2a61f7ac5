"""Scoring separations and decompositions beside their baselines."""

from typing import TYPE_CHECKING

from priorsep.old_paths import serve

if TYPE_CHECKING:
    from lightning_modules.scoring.separation import ItemScorer, Scoring

__all__ = ["ItemScorer", "Scoring"]

serve(
    __name__,
    lazy={
        "ItemScorer": "lightning_modules.scoring.separation",
        "Scoring": "lightning_modules.scoring.separation",
    },
)
