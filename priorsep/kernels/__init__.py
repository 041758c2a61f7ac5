"""A faster way to compute the WaveNet's convolutions on a CPU, and the switch that turns it off."""

from priorsep.kernels.switch import plain_pytorch

__all__ = ["plain_pytorch"]
