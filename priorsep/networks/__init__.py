"""Layers and architectures, in plain PyTorch."""

from typing import TYPE_CHECKING

from priorsep.lazy import lazy_names

if TYPE_CHECKING:
    from priorsep.networks.bands import BandNetwork
    from priorsep.networks.wavenet import WaveNet

__all__ = ["BandNetwork", "WaveNet"]

__getattr__ = lazy_names(
    __name__,
    {"BandNetwork": "priorsep.networks.bands", "WaveNet": "priorsep.networks.wavenet"},
)
