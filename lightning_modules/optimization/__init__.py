"""Optimisers and their schedules."""

from priorsep.old_paths import serve

serve(__name__)
