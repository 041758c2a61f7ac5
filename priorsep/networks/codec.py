"""The convolutional encoder and decoder of the LQ-VAE, after Dhariwal et al. (2020)."""

from torch import Tensor, nn


class Residual(nn.Module):
    """x + conv₁(relu(dilated conv₃(relu x))), on (batch, width, time)."""

    def __init__(self, width: int, dilation: int, identity_start: bool = True) -> None:
        super().__init__()
        out = nn.Conv1d(width, width, 1)
        dilated = nn.Conv1d(width, width, 3, padding=dilation, dilation=dilation)
        self.branch = nn.Sequential(nn.ReLU(), dilated, nn.ReLU(), out)
        for parameter in out.parameters() if identity_start else ():
            nn.init.zeros_(parameter)

    def forward(self, x: Tensor) -> Tensor:
        return x + self.branch(x)


def encoder(
    strides: list[int], blocks: int, width: int, dimension: int, identity_start: bool = True
) -> nn.Sequential:
    """Map (batch, 1, time) to (batch, dimension, time/∏strides). Strides are even."""
    layers: list[nn.Module] = []
    for stride in strides:
        layers.append(nn.Conv1d(width if layers else 1, width, 2 * stride, stride, stride // 2))
        layers += [Residual(width, 3**block, identity_start) for block in range(blocks)]
    return nn.Sequential(*layers, nn.Conv1d(width, dimension, 3, padding=1))


def decoder(
    strides: list[int], blocks: int, width: int, dimension: int, identity_start: bool = True
) -> nn.Sequential:
    """Mirror `encoder`."""
    layers: list[nn.Module] = [nn.Conv1d(dimension, width, 3, padding=1)]
    for index, stride in reversed(list(enumerate(strides))):
        layers += [Residual(width, 3**block, identity_start) for block in reversed(range(blocks))]
        layers.append(
            nn.ConvTranspose1d(width, width if index else 1, 2 * stride, stride, stride // 2)
        )
    return nn.Sequential(*layers)
