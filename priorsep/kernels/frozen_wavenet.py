"""A WaveNet for latent search on a CPU, which needs the gradient to its input alone.

Inside, time is the row and channel the column, which suits Winograd's transform and oneDNN.
"""

import math

import torch
from torch import Tensor, nn

from priorsep.kernels.frozen_linear import multiplier, product
from priorsep.kernels.winograd import Convolution5
from priorsep.networks.wavenet import WaveNet

ROWS = 512  # The length that the weights are laid out for. Others work too.


class _Dense:
    """A fixed affine map of rows, and its adjoint."""

    def __init__(self, weight: Tensor, bias: Tensor) -> None:
        self.apply = multiplier(weight, ROWS, torch.float32, bias)
        self.adjoint = multiplier(weight.T, ROWS, torch.float32)


class FrozenWaveNet:
    """Stands for a `WaveNet` that it `suits`, with that network's present weights."""

    @staticmethod
    def suits(network: WaveNet) -> bool:
        """Say if this is InstGlow's kind: one group, undilated kernels of size 5, no extras."""
        shapes = {(gate.kernel_size, gate.dilation) for gate in network.gates}
        return (
            shapes == {((5,), (1,))}
            and (network.groups, network.start.kernel_size) == (1, (1,))
            and network.film is network.resonator is None
            and isinstance(network.activation, nn.SiLU)
            and network.end.weight.dtype == torch.float32
        )

    def __init__(self, network: WaveNet) -> None:
        def weights(layer: nn.Module) -> tuple[Tensor, Tensor]:
            assert isinstance(layer, nn.Conv1d) and layer.bias is not None
            return layer.weight.detach().cpu().squeeze(2), layer.bias.detach().cpu()

        self.width = network.width
        self.start = weights(network.start)
        self.end = weights(network.end)
        self.start_adjoint, self.end_adjoint = (w.T.contiguous() for w, _ in (self.start, self.end))
        self.head = _Dense(*weights(network.head))
        self.layers = []
        for index, (gate, mixer) in enumerate(zip(network.gates, network.mixers, strict=True)):
            # tanh x = 2·sigmoid 2x − 1, so that one sigmoid serves both halves. The residual
            # stream is not scaled down at each layer; the weights around it make up for that.
            (weight, bias) = weights(gate)
            (mixing, offset) = weights(mixer)
            double = torch.tensor([2.0, 1.0]).repeat_interleave(self.width)
            weight = weight * double[:, None, None] * math.sqrt(0.5) ** index
            scale = torch.ones_like(offset)
            scale[: -self.width] = math.sqrt(2) ** index
            dense = _Dense(2 * scale[:, None] * mixing, scale * offset)
            adjoint = Convolution5(weight.transpose(0, 1).flip(2))
            self.layers.append((Convolution5(weight), double * bias, adjoint, dense))

    def __call__(self, x: Tensor) -> Tensor:
        """Map (batch, 1, inputs, time) to (batch, 1, outputs, time), in float32."""
        if len(x) == 1:  # Spares the copies.
            return _Pass.apply(x.squeeze((0, 1)), self)[None, None]
        return torch.stack([_Pass.apply(item, self) for item in x.squeeze(1)])[:, None]


class _Pass(torch.autograd.Function):
    """Map (inputs, time) to (outputs, time)."""

    net: FrozenWaveNet
    saved_tensors: tuple[Tensor, ...]  # type: ignore[assignment]

    @staticmethod
    def forward(ctx: "_Pass", x: Tensor, net: FrozenWaveNet) -> Tensor:
        h = product(net.start[0], x).T.contiguous().add_(net.start[1])
        skips = torch.zeros_like(h)
        gates = []
        for convolve, bias, _, mixer in net.layers:
            gates.append(convolve(h).add_(bias).sigmoid_())
            value, opening = gates[-1].chunk(2, 1)
            both = mixer.apply((value - 0.5).mul_(opening))
            skips += both[:, -net.width :]
            if both.shape[1] > net.width:
                h += both[:, : net.width]
        head = net.head.apply(nn.functional.silu(skips))
        ctx.save_for_backward(skips, head, *gates)
        ctx.net = net
        return product(net.end[0], nn.functional.silu(head).T).add_(net.end[1][:, None])

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(ctx: "_Pass", gradient: Tensor) -> tuple[Tensor, None]:
        net = ctx.net
        (skips, head, *gates) = ctx.saved_tensors
        aten = torch.ops.aten
        d_head = aten.silu_backward(product(net.end_adjoint, gradient).T.contiguous(), head)
        d_skips = aten.silu_backward(net.head.adjoint(d_head), skips)
        d_both = torch.cat([torch.zeros_like(d_skips), d_skips], 1)
        d_h = d_both[:, : net.width]
        given = d_skips
        for (_, _, adjoint, mixer), gate in zip(net.layers[::-1], gates[::-1], strict=True):
            d_gated = mixer.adjoint(given)
            (value, opening) = gate.chunk(2, 1)
            d_gate = torch.cat([d_gated * opening, d_gated * (value - 0.5)], 1)
            d_h += adjoint(aten.sigmoid_backward(d_gate, gate))
            given = d_both
        return product(net.start_adjoint, d_h.T), None
