"""First weights from which a network learns in fewer steps."""

from typing import cast

import torch
from torch import Tensor, nn
from torch.nn.utils.parametrize import is_parametrized

from priorsep.networks.frame_predictor import FramePredictor
from priorsep.networks.wavenet import WaveNet

SIGNAL_GAIN = 4.0  # Most frames are far below the RMS level, which the loud ones set.
EMBEDDING_GAIN = 0.3  # So that the noise level's embedding does not drown the signal.
FIRST_GATE_GAIN = 0.5
FIRST_SKIP_GAIN = 3.0
LATER_SKIP_GAIN = 0.1


def _draw(weight: Tensor, gain: float) -> None:
    weight.normal_(std=gain / weight[0].numel() ** 0.5)


@torch.no_grad()
def preserve_variance(network: FramePredictor) -> None:
    """Draw weights with which each layer passes on the variance that it takes (He et al., 2015).

    With PyTorch's own, the signal shrinks at every layer, and the network spends its first steps
    on predicting from the noise level alone. The output layer starts at zero.
    """
    for layer in network.modules():
        if isinstance(layer, nn.Linear):
            _draw(layer.weight, 2**0.5)
            layer.bias.zero_()
    _draw(network.conv.weight, SIGNAL_GAIN)
    _draw(network.lstm.get_parameter("weight_ih_l0"), 1.0)
    _draw(network.head.get_parameter("0.weight"), 4.0)  # The LSTM's gates each pass about half.
    cast(nn.Linear, network.conditioning[-1]).weight.mul_(EMBEDDING_GAIN)
    cast(nn.Linear, network.head[-1]).weight.zero_()


def _scale_outputs(layer: nn.Module, gains: Tensor | float) -> None:
    """Multiply a convolution's outputs by a number, or by (channel,) gains."""
    name = "parametrizations.weight.original0" if is_parametrized(layer) else "weight"
    gains = torch.as_tensor(gains).view(-1)
    layer.get_parameter(name).mul_(gains[:, None, None])
    layer.get_parameter("bias").mul_(gains)


@torch.no_grad()
def start_shallow(network: WaveNet) -> None:
    """Let the first layer, kept nearly linear, make most of the skip sum.

    A coupling's first gain is to interpolate between neighbouring samples. In a sum of equal
    skips, those are lost among random functions of distant ones.
    """
    _scale_outputs(network.gates[0], FIRST_GATE_GAIN)
    for index, mixer in enumerate(network.mixers):
        gains = torch.ones_like(mixer.get_parameter("bias")).view(network.groups, -1)
        gains[:, -network.width :] = LATER_SKIP_GAIN if index else FIRST_SKIP_GAIN
        _scale_outputs(mixer, gains)
