"""The band network's block in float32 on a CPU, with Winograd's transform along the frames.

Six frames take 8 convolutions over the bands in place of 18. For each of those, all frames' bands
lie in one sequence, with a zero between two frames.
"""

from typing import cast

import torch
from torch import Tensor, nn

from priorsep.kernels.switch import enabled
from priorsep.kernels.winograd import _transforms
from priorsep.networks.bands import Block
from priorsep.runtime.precision import compute_dtype

STEP = 6  # Outputs of a tile.
MOST_PADDING = 0.35  # Of the frames. With more, the transform saves nothing.
BEFORE, KERNEL, AFTER = (matrix.float() for matrix in _transforms(3, STEP))


def _at_points(x: Tensor, dilation: int) -> Tensor:
    """Map (batch, frame, band, channel) to (point, 1 + row + 1, channel); the ends are zero."""
    points, taps = BEFORE.shape
    batch, frames, bands, channels = x.shape
    missing = -frames % (STEP * dilation)
    padded = nn.functional.pad(x, (0, 0, 0, 1, dilation, dilation + missing))
    # A line holds `dilation` frames, so that the taps are in successive lines.
    tiles = padded.reshape(batch, -1, dilation * (bands + 1) * channels).unfold(1, taps, STEP).mT
    values = x.new_empty(points, batch * (frames + missing) // STEP * (bands + 1) + 2, channels)
    values[:, 0] = values[:, -1] = 0
    places = values[:, 1:-1].view(points, *tiles.shape[:2], -1).movedim(0, 2)
    for item, place in zip(tiles, places, strict=True):
        torch.bmm(BEFORE.expand(len(item), -1, -1), item, out=place)
    return values


def _convolved(x: Tensor, weight: Tensor, dilation: int) -> Tensor:
    """Convolve (batch, frame, band, channel), zero-padded, with an (output, input, 3, 3) weight."""
    batch, frames, bands, channels = x.shape
    images = _at_points(x, dilation)[:, None, None].movedim(4, 2)  # `conv2d` need not copy these.
    weights = torch.einsum("pf,oifb->pobi", KERNEL, weight).contiguous()[:, :, None].movedim(4, 2)
    products = map(nn.functional.conv2d, images, weights)
    line = dilation * (bands + 1) * channels
    tiles = torch.stack([product.movedim(1, 3).reshape(-1, line) for product in products], 1)
    outputs = torch.bmm(AFTER.T.expand(len(tiles), -1, -1), tiles)
    return outputs.view(batch, -1, bands + 1, channels)[:, :frames, :bands]


class FastBlock(Block):
    """Uses the transform where the frames nearly fill its tiles, and then works in place.

    A causal block stays plain. So does training, which the transform does not speed up.
    """

    def _suits(self, x: Tensor) -> bool:
        if torch.compiler.is_compiling() or not enabled() or not x.is_cpu or self.delay:
            return False
        frames = x.shape[1]
        is_filled = -frames % (STEP * self.conv.dilation[0]) <= MOST_PADDING * frames
        return is_filled and x.dtype == compute_dtype(self.conv.weight) == torch.float32

    def forward(self, x: Tensor) -> Tensor:
        if torch.is_grad_enabled() or not self._suits(x):
            return super().forward(x)
        h = self.norm(x)
        summary = nn.functional.silu(self.across(self.gather(h).flatten(2)))
        local = _convolved(h, self.conv.weight, self.conv.dilation[0])
        local = (local + cast(Tensor, self.conv.bias)).contiguous()
        local.flatten(0, 2).addmm_(summary.view(-1, self.summary), self.scatter.weight.T)
        return self.out(nn.functional.silu(local, inplace=True).mul_(self.gate(h))).add_(x)
