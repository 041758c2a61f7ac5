"""Grouped 1-D convolutions as batched matrix products, on (group, channel, batch·time).

For narrow layers and short signals this is much faster than a convolution kernel, which spends
its time rearranging weights and signals; second derivatives gain the most.
"""

import torch
from torch import Tensor, nn

from priorsep.kernels.switch import enabled
from priorsep.networks.wavenet import WaveNet

WIDE = 128  # Channels. From here PyTorch's own convolutions are as fast.


def _overlaps(size: int, dilation: int, time: int) -> list[tuple[slice, slice]]:
    """For each tap, return which outputs read inside the signal, and which inputs they read."""
    shifts = [(tap - size // 2) * dilation for tap in range(size)]
    shifts = [max(-time, min(time, shift)) for shift in shifts]
    return [
        (slice(max(0, -s), time - max(0, s)), slice(max(0, s), time - max(0, -s))) for s in shifts
    ]


class _Taps(torch.autograd.Function):
    """Map (…, batch, time) to the (…, tap, batch, time) that each tap of a kernel sees."""

    dilation: int

    @staticmethod
    def forward(ctx: "_Taps", x: Tensor, size: int, dilation: int) -> Tensor:
        ctx.dilation = dilation
        taps = x.new_zeros(*x.shape[:-2], size, *x.shape[-2:])
        for tap, (outputs, inputs) in enumerate(_overlaps(size, dilation, x.shape[-1])):
            taps[..., tap, :, outputs] = x[..., inputs]
        return taps

    @staticmethod
    def backward(ctx: "_Taps", gradient: Tensor) -> tuple[Tensor, None, None]:
        return _SumOfTaps.apply(gradient, ctx.dilation), None, None


class _SumOfTaps(torch.autograd.Function):
    """The adjoint of `_Taps`."""

    size: int
    dilation: int

    @staticmethod
    def forward(ctx: "_SumOfTaps", taps: Tensor, dilation: int) -> Tensor:
        ctx.size = taps.shape[-3]
        ctx.dilation = dilation
        x = taps[..., ctx.size // 2, :, :].clone()
        for tap, (outputs, inputs) in enumerate(_overlaps(ctx.size, dilation, x.shape[-1])):
            if tap != ctx.size // 2:
                x[..., inputs].add_(taps[..., tap, :, outputs])
        return x

    @staticmethod
    def backward(ctx: "_SumOfTaps", gradient: Tensor) -> tuple[Tensor, None]:
        return _Taps.apply(gradient, ctx.size, ctx.dilation), None


def convolve(layer: nn.Module, x: Tensor, batch: int) -> Tensor:
    """Apply a zero-padded `nn.Conv1d` of odd size to (group, channel, batch·time)."""
    assert isinstance(layer, nn.Conv1d) and layer.bias is not None
    groups = len(x)
    size = layer.kernel_size[0]
    dilation = layer.dilation[0]
    weight: Tensor = layer.weight
    if size > 1 and dilation * batch >= x.shape[2]:  # The outer taps see only padding.
        weight = weight[..., size // 2].contiguous()
    elif size > 1:
        x = _Taps.apply(x.unflatten(2, (batch, -1)), size, dilation).view(groups, -1, x.shape[2])
    weight = weight.reshape(groups, -1, x.shape[1])
    return torch.baddbmm(layer.bias.view(groups, -1, 1), weight, x)


class FastWaveNet(WaveNet):
    """A `WaveNet` that trains its narrow layers through `convolve` on a CPU. A GPU has cuDNN."""

    def convolve(self, layer: nn.Module, h: Tensor) -> Tensor:
        if self.width >= WIDE or not (self.training and h.is_cpu and enabled()):
            return super().convolve(layer, h)
        # Elementwise steps keep the order in memory, so that the next layer need not copy.
        result = convolve(layer, h.permute(1, 2, 0, 3).flatten(2), len(h))
        return result.unflatten(2, (len(h), -1)).permute(2, 0, 1, 3)
