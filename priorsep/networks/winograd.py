"""Frozen convolutions of size 5 by Winograd's F(4, 5) (Lavin and Gray, 2016).

Four outputs take 8 products of matrices in place of 20. The transforms amplify rounding errors,
which float32 can afford and 16 bits cannot.
"""

import torch
from torch import Tensor, nn

from priorsep.dsp.stft import cut_frames

SIZE, STEP = 5, 4
POINTS = (0.0, 1.0, -1.0, 2.0, -2.0, 0.5, -0.5)


def _evaluation(terms: int) -> Tensor:
    """Return (8, terms): a polynomial's coefficients to its values at POINTS and at infinity."""
    rows = [[point**power for power in range(terms)] for point in POINTS]
    return torch.tensor([*rows, [0.0] * (terms - 1) + [1.0]], dtype=torch.float64, device="cpu")


class Winograd(nn.Module):
    """Stands for an undilated, zero-padded `nn.Conv1d` of size 5, with its present weights."""

    before: Tensor
    kernels: Tensor
    after: Tensor
    bias: Tensor

    def __init__(self, weight: Tensor, bias: Tensor, groups: int) -> None:
        super().__init__()
        split = weight.detach().unflatten(0, (groups, -1))
        buffers = {
            "before": _evaluation(SIZE + STEP - 1).inverse().T,
            "kernels": torch.einsum("pk,goik->gpoi", _evaluation(SIZE).to(weight), split),
            "after": _evaluation(STEP),
            "bias": bias.detach().view(groups, -1, 1, 1),
        }
        for name, value in buffers.items():
            self.register_buffer(name, value.to(weight).contiguous(), persistent=False)

    def forward(self, x: Tensor, batch: int) -> Tensor:
        """Map (group, input, batch·time) to (group, output, batch·time)."""
        (groups, points, outputs, inputs), time = self.kernels.shape, x.shape[2] // batch
        padded = nn.functional.pad(x.unflatten(2, (batch, time)), (2, 2 + -time % STEP))
        tiles = cut_frames(padded, points, STEP).reshape(groups, -1, points)
        values = torch.bmm(self.before.expand(groups, -1, -1), tiles.mT)
        products = self.kernels @ values.view(groups, points, inputs, -1)
        y = torch.bmm(products.flatten(2).mT, self.after.expand(groups, -1, -1))
        return (y.view(groups, outputs, batch, -1)[..., :time] + self.bias).flatten(2)
