"""Callbacks that save and watch a run, and the folder that they write."""

from typing import TYPE_CHECKING

from priorsep.lazy import lazy_names

if TYPE_CHECKING:
    from lightning_modules.callbacks.checkpointing import RunCheckpoint

__all__ = ["RunCheckpoint"]

__getattr__ = lazy_names(__name__, {"RunCheckpoint": "lightning_modules.callbacks.checkpointing"})
