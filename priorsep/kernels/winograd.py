"""Convolutions with fewer products, by Winograd's transforms (Lavin and Gray, 2016).

The transforms amplify rounding errors, which float32 can afford and 16 bits cannot.
"""

import torch
from torch import Tensor, nn

STEP = 4
POINTS = (0.0, 1.0, -1.0, 2.0, -2.0, 0.5, -0.5)


def _transforms(size: int) -> tuple[Tensor, Tensor, Tensor]:
    """Return the (point, ·) transforms of inputs, kernels and outputs for STEP outputs a tile."""
    points = size + STEP - 1

    def evaluation(terms: int) -> Tensor:
        """From a polynomial's coefficients to its values at POINTS and at infinity."""
        rows = [[point**power for power in range(terms)] for point in POINTS[: points - 1]]
        return torch.tensor([*rows, [0.0] * (terms - 1) + [1.0]], dtype=torch.float64, device="cpu")

    return evaluation(points).inverse().T.contiguous(), evaluation(size), evaluation(STEP)


_SQUARE = [torch.kron(matrix, matrix) for matrix in _transforms(3)]


def convolve_3x3(layer: nn.Conv2d, x: Tensor) -> Tensor:
    """Apply a zero-padded 3×3 `nn.Conv2d`, dilated over rows, to (batch, row, column, channel).

    16 outputs take 36 products of matrices in place of 144.
    """
    (batch, rows, columns, width), dilation = x.shape, layer.dilation[0]
    before, kernel, after = (matrix.to(x) for matrix in _SQUARE)
    whole = columns + -columns % STEP
    padding = (1, 1 + whole - columns, dilation, dilation + -rows % (STEP * dilation))
    padded = nn.functional.pad(x, (0, 0, *padding))
    places = torch.arange(padded.numel() // width, device=x.device)
    places = places.view(batch, -1, dilation, whole + 2)
    places = places.unfold(1, STEP + 2, STEP).unfold(3, STEP + 2, STEP)
    tiles = padded.view(-1, width).index_select(0, places.flatten()).view(-1, len(before), width)
    kernels = (kernel @ layer.weight.permute(2, 3, 1, 0).reshape(9, -1)).unflatten(1, (width, -1))
    values = torch.bmm(before.expand(len(tiles), -1, -1), tiles)
    products = torch.bmm(values.transpose(0, 1), kernels).transpose(0, 1)
    y = torch.bmm(after.T.expand(len(tiles), -1, -1), products)
    y = y.view(*places.shape[:4], STEP, STEP, -1).movedim(4, 2)
    y = y.reshape(batch, -1, whole, y.shape[-1])[:, :rows, :columns]
    return y if layer.bias is None else y + layer.bias


class Convolution5:
    """An undilated, zero-padded convolution with a fixed (output, input, 5) weight.

    Four outputs take 8 products of matrices in place of 20.
    """

    def __init__(self, weight: Tensor) -> None:
        self.before, kernel, self.after = (matrix.to(weight) for matrix in _transforms(5))
        self.kernels = torch.einsum("pk,oik->pio", kernel, weight).contiguous()

    def __call__(self, x: Tensor) -> Tensor:
        """Map (time, input) to (time, output)."""
        padded = nn.functional.pad(x, (0, 0, 2, 2 + -len(x) % STEP))
        tiles = padded.unfold(0, len(self.before), STEP).mT
        values = torch.bmm(self.before.expand(len(tiles), -1, -1), tiles)
        products = torch.bmm(values.transpose(0, 1), self.kernels).transpose(0, 1)
        return torch.bmm(self.after.T.expand(len(tiles), -1, -1), products).flatten(0, 1)[: len(x)]
