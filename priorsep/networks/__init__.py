"""Layers and architectures, in plain PyTorch."""

from priorsep.networks.bands import BandNetwork
from priorsep.networks.wavenet import WaveNet

__all__ = ["BandNetwork", "WaveNet"]
