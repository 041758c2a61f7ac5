"""Scoring separations and decompositions beside their baselines."""

from priorsep.old_paths import serve

serve(__name__)
