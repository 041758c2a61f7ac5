"""Faster ways to compute what `priorsep.networks` defines, mostly for CPUs.

Each is a subclass of its network, such as `FastWaveNet`, which a model builds in its place. It
gives that network's result up to rounding, and leaves what it does not suit to the network's own
code. `switch` turns them all off.
"""

from typing import TYPE_CHECKING

from priorsep.lazy import lazy_names

if TYPE_CHECKING:
    from priorsep.kernels.switch import plain_pytorch

__all__ = ["plain_pytorch"]

__getattr__ = lazy_names(__name__, {"plain_pytorch": "priorsep.kernels.switch"})
