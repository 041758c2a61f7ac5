"""FloWaveNet (Kim et al., 2019) without its spectrogram conditioning."""

from collections.abc import Callable, Mapping, Sequence
from typing import cast

import torch
from torch import Tensor, nn

from priorsep.networks.flow_layers import (
    ActNorm,
    AffineCoupling,
    Bijection,
    Chain,
    squeeze,
    unsqueeze,
)

GAUSSIAN_BOUND = 30.0  # On |log σ|. The thesis's tables need about 13.


def _swapped(x: Tensor) -> Tensor:
    """Exchange the halves of the channels of (batch, group, channel, time)."""
    return x.roll(x.shape[2] // 2, 2)


class FloWaveNet(Bijection):
    """A multi-scale flow on (batch, group, 1, time); the latent has the same shape.

    Each block squeezes time by two and applies `flows` steps of ActNorm, affine coupling and
    flip. After every `factor_every`-th block, half of the channels leave as latents.

    Args:
        conditioner: Builds a coupling's network from its input and output channel counts.
        groups: Number of independent flows.
        gaussian: Builds, in the same way, a network that gives the leaving half a mean and a
            deviation from the other half. Default: the leaving half is standard normal.

    The other arguments are those of `FlowSettings`.
    """

    def __init__(
        self,
        conditioner: Callable[[int, int], nn.Module],
        groups: int,
        blocks: int,
        flows: int,
        factor_every: int = 2,
        first_squeeze: int = 2,
        gaussian: Callable[[int, int], nn.Module] | None = None,
    ) -> None:
        super().__init__()
        self.squeezes = [first_squeeze] + [2] * (blocks - 1)
        self.factors = [
            factor_every > 0 and index % factor_every == 0 and index < blocks
            for index in range(1, blocks + 1)
        ]
        self.hop = first_squeeze * 2 ** (blocks - 1)
        chains = []
        gaussians = {}
        channels = 1
        for factor, factors_out in zip(self.squeezes, self.factors, strict=True):
            channels *= factor
            steps: list[Bijection] = []
            for _ in range(flows):
                steps.append(ActNorm(groups, channels))
                steps.append(AffineCoupling(conditioner(channels // 2, channels)))
            chains.append(Chain(steps))
            if factors_out and gaussian is not None:
                network = gaussian(channels // 2, channels)
                gaussians[str(len(chains) - 1)] = AffineCoupling(network, GAUSSIAN_BOUND)
            channels //= 2 if factors_out else 1
        self.blocks = cast(Sequence[Chain], nn.ModuleList(chains))
        self.gaussians = cast(Mapping[str, AffineCoupling], nn.ModuleDict(gaussians))

    def terms(self, x: Tensor, condition: Tensor | None = None) -> tuple[Tensor, Tensor, Tensor]:
        """Return the latent, the blocks' (batch, group) log|det J|, and the splits' −log σ."""
        latents = []
        total = x.new_zeros(x.shape[:2])
        narrowing = torch.zeros_like(total)
        for index, block in enumerate(self.blocks):
            x, log_det = block(squeeze(x, self.squeezes[index]), condition)
            total = total + log_det
            if str(index) in self.gaussians:
                x, log_det = self.gaussians[str(index)](_swapped(x), condition)
                narrowing = narrowing + log_det
            if self.factors[index]:
                # After the flip, the half that the last coupling standardised comes first.
                latent, x = x.chunk(2, 2)
                latents.append(latent.flatten(2))
        return torch.cat([*latents, x.flatten(2)], 2).unsqueeze(2), total, narrowing

    def forward(self, x: Tensor, condition: Tensor | None = None) -> tuple[Tensor, Tensor]:
        latent, log_det, narrowing = self.terms(x, condition)
        return latent, log_det + narrowing

    def inverse(self, y: Tensor, condition: Tensor | None = None) -> tuple[Tensor, Tensor]:
        rest = y.flatten(2)
        latents = []
        total = y.new_zeros(y.shape[:2])
        for _ in range(sum(self.factors)):
            latent, rest = rest.chunk(2, 2)
            latents.append(latent)
        x = rest.unflatten(2, (-1, y.shape[-1] // self.hop))
        for index in reversed(range(len(self.blocks))):
            if self.factors[index]:
                x = torch.cat([latents.pop().reshape(x.shape), x], 2)
            if str(index) in self.gaussians:
                x, log_det = self.gaussians[str(index)].inverse(x, condition)
                x = _swapped(x)
                total = total + log_det
            x, log_det = self.blocks[index].inverse(x, condition)
            x = unsqueeze(x, self.squeezes[index])
            total = total + log_det
        return x, total
