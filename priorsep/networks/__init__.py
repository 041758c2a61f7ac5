"""Layers and architectures, in plain PyTorch."""

from typing import TYPE_CHECKING

from priorsep.old_paths import serve

if TYPE_CHECKING:
    from priorsep.networks.bands import BandNetwork
    from priorsep.networks.wavenet import WaveNet

__all__ = ["BandNetwork", "WaveNet"]

serve(
    __name__,
    lazy={"BandNetwork": "priorsep.networks.bands", "WaveNet": "priorsep.networks.wavenet"},
)
