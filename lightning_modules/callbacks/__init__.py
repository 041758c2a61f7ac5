"""Callbacks that save and watch a run, and the folder that they write."""

from typing import TYPE_CHECKING

from priorsep.old_paths import serve

if TYPE_CHECKING:
    from lightning_modules.callbacks.checkpointing import RunCheckpoint

__all__ = ["RunCheckpoint"]

serve(__name__, lazy={"RunCheckpoint": "lightning_modules.callbacks.checkpointing"})
