"""The band network's block in float32 on a CPU, with Winograd's transform along the frames.

Six frames take 8 convolutions over the bands in place of 18. For each of those, all frames' bands
lie in one sequence, with a zero between two frames.
"""

import torch
from torch import Tensor, nn
from torch.nn.grad import conv2d_weight

from priorsep.kernels.switch import enabled
from priorsep.kernels.winograd import _transforms
from priorsep.networks.bands import Block
from priorsep.runtime.precision import compute_dtype

STEP = 6  # Outputs of a tile.
MOST_PADDING = 0.35  # Of the frames. With more, the transform saves nothing.
BEFORE, KERNEL, AFTER = (matrix.float() for matrix in _transforms(3, STEP))


def _at_points(x: Tensor, transform: Tensor, dilation: int) -> Tensor:
    """Map (batch, frame, band, channel) to (point, 1 + row + 1, channel), with zeros at the ends.

    `transform` is (point, tap), and its taps beyond `STEP` reach into the neighbouring tiles.
    """
    points, taps = transform.shape
    batch, frames, bands, channels = x.shape
    reach = (taps - STEP) // 2 * dilation
    missing = -frames % (STEP * dilation)
    padded = nn.functional.pad(x, (0, 0, 0, 1, reach, reach + missing))
    # A line holds `dilation` frames, so that the taps are in successive lines.
    tiles = padded.reshape(batch, -1, dilation * (bands + 1) * channels).unfold(1, taps, STEP).mT
    values = x.new_empty(points, batch * (frames + missing) // STEP * (bands + 1) + 2, channels)
    values[:, 0] = values[:, -1] = 0
    places = values[:, 1:-1].view(points, *tiles.shape[:2], -1).movedim(0, 2)
    for item, place in zip(tiles, places, strict=True):
        torch.bmm(transform.expand(len(item), -1, -1), item, out=place)
    return values


def _images(values: Tensor) -> Tensor:
    """View (point, row, channel) as (point, 1, channel, 1, row), which `conv2d` need not copy."""
    return values[:, None, None].movedim(4, 2)


def _convolved(values: Tensor, weight: Tensor, shape: torch.Size, dilation: int) -> Tensor:
    """Apply an (output, input, 3, 3) weight to the `values` of an input of that `shape`."""
    batch, frames, bands, channels = shape
    weights = torch.einsum("pf,oifb->pobi", KERNEL, weight).contiguous()[:, :, None].movedim(4, 2)
    products = map(nn.functional.conv2d, _images(values), weights)
    line = dilation * (bands + 1) * channels
    tiles = torch.stack([product.movedim(1, 3).reshape(-1, line) for product in products], 1)
    outputs = torch.bmm(AFTER.T.expand(len(tiles), -1, -1), tiles)
    return outputs.view(batch, -1, bands + 1, channels)[:, :frames, :bands]


class _Convolution(torch.autograd.Function):
    """A zero-padded 3 × 3 convolution of (batch, frame, band, channel), dilated along frames."""

    dilation: int
    saved_tensors: tuple[Tensor, ...]  # type: ignore[assignment]

    @staticmethod
    def forward(
        ctx: "_Convolution", x: Tensor, weight: Tensor, bias: Tensor, dilation: int
    ) -> Tensor:
        values = _at_points(x, BEFORE, dilation)
        ctx.save_for_backward(values, weight)
        ctx.dilation = dilation
        return _convolved(values, weight, x.shape, dilation) + bias

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(ctx: "_Convolution", gradient: Tensor) -> tuple[Tensor, Tensor, Tensor, None]:
        values, weight = ctx.saved_tensors
        adjoint = weight.transpose(0, 1).flip(2, 3)
        at_points = _at_points(gradient, BEFORE, ctx.dilation)
        to_input = _convolved(at_points, adjoint, gradient.shape, ctx.dilation)
        spread = _at_points(gradient, AFTER, ctx.dilation)[:, 1:-1]
        size = (*weight.shape[:2], 1, 3)
        pairs = zip(_images(values), _images(spread), strict=True)
        to_weights = torch.stack([conv2d_weight(x, size, y)[:, :, 0] for x, y in pairs])
        to_weight = torch.einsum("pf,poib->oifb", KERNEL, to_weights)
        return to_input, to_weight, gradient.sum((0, 1, 2)), None


class FastBlock(Block):
    """Uses the transform where the frames nearly fill its tiles. A causal block stays plain."""

    def _suits(self, x: Tensor) -> bool:
        if torch.compiler.is_compiling() or not enabled() or not x.is_cpu or self.delay:
            return False
        frames = x.shape[1]
        is_filled = -frames % (STEP * self.conv.dilation[0]) <= MOST_PADDING * frames
        return is_filled and x.dtype == compute_dtype(self.conv.weight) == torch.float32

    def _convolve(self, h: Tensor) -> Tensor:
        if not self._suits(h):
            return super()._convolve(h)
        return _Convolution.apply(h, self.conv.weight, self.conv.bias, self.conv.dilation[0])

    def forward(self, x: Tensor) -> Tensor:
        """Without a gradient, the steps after the convolution work in place."""
        if not self._suits(x) or torch.is_grad_enabled():
            return super().forward(x)
        h = self.norm(x)
        summary = nn.functional.silu(self.across(self.gather(h).flatten(2)))
        local = self._convolve(h).contiguous()
        local.flatten(0, 2).addmm_(summary.view(-1, self.summary), self.scatter.weight.T)
        return self.out(nn.functional.silu(local, inplace=True).mul_(self.gate(h))).add_(x)
