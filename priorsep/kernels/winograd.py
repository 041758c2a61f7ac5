"""Convolutions with fewer products, by Winograd's transforms (Lavin and Gray, 2016).

The transforms amplify rounding errors, which float32 can afford and 16 bits cannot.
"""

import torch
from torch import Tensor, nn

STEP = 4
POINTS = (0.0, 1.0, -1.0, 2.0, -2.0, 0.5, -0.5)


def _transforms(size: int, step: int = STEP) -> tuple[Tensor, Tensor, Tensor]:
    """Return the (point, ·) transforms of inputs, kernels and outputs for `step` outputs a tile."""
    points = size + step - 1

    def evaluation(terms: int) -> Tensor:
        """From a polynomial's coefficients to its values at POINTS and at infinity."""
        rows = [[point**power for power in range(terms)] for point in POINTS[: points - 1]]
        return torch.tensor([*rows, [0.0] * (terms - 1) + [1.0]], dtype=torch.float64, device="cpu")

    return evaluation(points).inverse().T.contiguous(), evaluation(size), evaluation(step)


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
