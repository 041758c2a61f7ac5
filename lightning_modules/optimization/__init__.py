"""Optimisers and their schedules."""

from lightning_modules.optimization.each_note import Alone
from lightning_modules.optimization.settings import Optimization

__all__ = ["Alone", "Optimization"]
