"""Layers and architectures, in plain PyTorch."""

from priorsep.old_paths import serve

serve(__name__)
