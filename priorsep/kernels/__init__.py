"""A faster way to compute the WaveNet's convolutions on a CPU, and the switch that turns it off."""

from typing import TYPE_CHECKING

from priorsep.lazy import lazy_names

if TYPE_CHECKING:
    from priorsep.kernels.switch import plain_pytorch

__all__ = ["plain_pytorch"]

__getattr__ = lazy_names(__name__, {"plain_pytorch": "priorsep.kernels.switch"})
