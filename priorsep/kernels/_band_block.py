"""The band network's block in float32 on a CPU, with Winograd's transform along the frames.

Six frames take 8 convolutions over the bands in place of 18. Each of those is three products of
matrices, as all bands lie in one sequence with a zero between two frames.
"""

import torch
from torch import Tensor, nn

from priorsep.kernels.switch import enabled
from priorsep.kernels.winograd import _transforms
from priorsep.networks.bands import Block
from priorsep.runtime.precision import compute_dtype

STEP = 6  # Outputs of a tile.
MOST_PADDING = 0.35  # Of the frames. With more, the transform saves nothing.
#: With AVX-512, oneDNN's own convolution is faster. Other processors have not been timed.
SUITS_CPU = torch.backends.cpu.get_cpu_capability() == "AVX2"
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


def _taps(values: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """View the (point, row, channel) of the band below, of each band, and of the band above."""
    return values[:, :-2], values[:, 1:-1], values[:, 2:]


def _convolved(values: Tensor, weight: Tensor, shape: torch.Size, dilation: int) -> Tensor:
    """Apply an (output, input, 3, 3) weight to the `values` of an input of that `shape`."""
    batch, frames, bands, channels = shape
    weights = torch.einsum("pf,oifb->bpio", KERNEL, weight).contiguous()
    below, own, above = _taps(values)
    products = torch.bmm(below, weights[0]).baddbmm_(own, weights[1]).baddbmm_(above, weights[2])
    tiles = products.view(len(products), -1, dilation * (bands + 1) * channels).transpose(0, 1)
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
        to_weights = torch.stack([torch.bmm(spread.mT, tap) for tap in _taps(values)])
        to_weight = torch.einsum("pf,bpoi->oifb", KERNEL, to_weights)
        return to_input, to_weight, gradient.sum((0, 1, 2)), None


class FastBlock(Block):
    """Uses the transform where the frames nearly fill its tiles. A causal block stays plain."""

    def _convolve(self, h: Tensor) -> Tensor:
        is_wanted = SUITS_CPU and h.is_cpu and not self.delay
        if torch.compiler.is_compiling() or not enabled() or not is_wanted:
            return super()._convolve(h)
        conv = self.conv
        frames = h.shape[1]
        is_filled = -frames % (STEP * conv.dilation[0]) <= MOST_PADDING * frames
        if not (is_filled and h.dtype == compute_dtype(conv.weight) == torch.float32):
            return super()._convolve(h)
        return _Convolution.apply(h, conv.weight, conv.bias, conv.dilation[0])
