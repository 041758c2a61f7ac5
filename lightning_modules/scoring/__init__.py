"""Scoring separations and decompositions beside their baselines."""

from lightning_modules.scoring.notes import Comparison
from lightning_modules.scoring.separation import ItemScorer
from lightning_modules.scoring.settings import Scoring

__all__ = ["Comparison", "ItemScorer", "Scoring"]
