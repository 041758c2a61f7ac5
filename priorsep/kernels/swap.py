"""Kernels for a network that was built plain, or whose parts were."""

from torch import nn

from priorsep.kernels.band_block import FastBlock
from priorsep.kernels.fast_networks import FastGroupedMlp, FastTransformer
from priorsep.kernels.fast_wavenet import FastWaveNet
from priorsep.networks.bands import Block
from priorsep.networks.grouped_mlp import GroupedMlp
from priorsep.networks.transformer import CausalTransformer
from priorsep.networks.wavenet import WaveNet

#: A network, and its subclass that overrides a method or two and adds no weights.
KERNELS: dict[type[nn.Module], type[nn.Module]] = {
    WaveNet: FastWaveNet,
    GroupedMlp: FastGroupedMlp,
    CausalTransformer: FastTransformer,
    Block: FastBlock,
}


def swap_in(network: nn.Module) -> None:
    """Give every part of `network` its kernel, if it has one. Subclasses stay as they are."""
    for module in network.modules():
        if type(module) in KERNELS:
            module.__class__ = KERNELS[type(module)]
