"""Invertible layers on (batch, group, channel, time) tensors, shared by all flows.

`forward` maps data towards noise and also returns log|det J| as (batch, group); `inverse`
undoes it and returns the same log-determinant. Groups never interact. All arithmetic here stays
in float32 under autocast.
"""

import math
from collections.abc import Iterable, Sequence
from typing import cast

import torch
from torch import Tensor, nn

from priorsep.runtime.distributed import all_mean


def squeeze(x: Tensor, factor: int = 2) -> Tensor:
    """Fold time into channels: (…, channel, time) → (…, channel·factor, time/factor)."""
    return x.unflatten(-1, (-1, factor)).transpose(-1, -2).flatten(-3, -2)


def unsqueeze(x: Tensor, factor: int = 2) -> Tensor:
    """Undo `squeeze`."""
    return x.unflatten(-2, (-1, factor)).transpose(-1, -2).flatten(-2)


def normal_log_prob(z: Tensor) -> Tensor:
    """Return the standard normal log-density of each element, −½(z² + log 2π)."""
    return -0.5 * (z.square() + math.log(2 * math.pi))


class Bijection(nn.Module):
    """An invertible layer. `condition` is (batch, features), for the layers that take one."""

    def forward(self, x: Tensor, condition: Tensor | None = None) -> tuple[Tensor, Tensor]:
        """Return the image of `x` and the (batch, group) log-determinant."""
        raise NotImplementedError

    def inverse(self, y: Tensor, condition: Tensor | None = None) -> tuple[Tensor, Tensor]:
        """Return the `x` that `forward` maps to `y`, and `forward`'s log-determinant."""
        raise NotImplementedError


class Chain(Bijection):
    """Bijections applied in turn."""

    def __init__(self, layers: Iterable[Bijection]) -> None:
        super().__init__()
        self.layers = cast(Sequence[Bijection], nn.ModuleList(layers))

    def forward(self, x: Tensor, condition: Tensor | None = None) -> tuple[Tensor, Tensor]:
        total = x.new_zeros(x.shape[:2])
        for layer in self.layers:
            x, log_det = layer(x, condition)
            total = total + log_det
        return x, total

    def inverse(self, y: Tensor, condition: Tensor | None = None) -> tuple[Tensor, Tensor]:
        total = y.new_zeros(y.shape[:2])
        for layer in reversed(self.layers):
            y, log_det = layer.inverse(y, condition)
            total = total + log_det
        return y, total


class ActNorm(Bijection):
    """y = (x + shift)·exp(log_scale) for each channel (Kingma and Dhariwal, 2018).

    The first training batch, pooled over all ranks, sets both so that y is standardised.
    Evaluation never does. The flag that says so is saved with the weights.
    """

    initialised: Tensor

    def __init__(self, groups: int, channels: int, least_deviation: float = 1e-3) -> None:
        super().__init__()
        self.shift = nn.Parameter(torch.zeros(groups, channels, 1))
        self.log_scale = nn.Parameter(torch.zeros(groups, channels, 1))
        self.register_buffer("initialised", torch.tensor(False))
        self.least_deviation = least_deviation
        self._checked = False  # Reading the buffer at each step would stall a GPU.

    @torch.no_grad()
    def _initialise(self, x: Tensor) -> None:
        mean = all_mean(x.mean((0, 3)))[..., None]
        variance = all_mean((x - mean).square().mean((0, 3)))[..., None]
        log_scale = -variance.sqrt().clamp(min=self.least_deviation).log()
        trained = self.log_scale.any(1, keepdim=True)  # Groups taken from another model.
        self.shift.copy_(torch.where(trained, self.shift, -mean))
        self.log_scale.copy_(torch.where(trained, self.log_scale, log_scale))
        self.initialised.fill_(True)

    def forward(self, x: Tensor, condition: Tensor | None = None) -> tuple[Tensor, Tensor]:
        if self.training and not self._checked:
            if not self.initialised:
                self._initialise(x)
            self._checked = True
        return (x + self.shift) * self.log_scale.exp(), self._log_det(x)

    def inverse(self, y: Tensor, condition: Tensor | None = None) -> tuple[Tensor, Tensor]:
        return torch.addcmul(-self.shift, y, (-self.log_scale).exp()), self._log_det(y)

    def _log_det(self, x: Tensor) -> Tensor:
        return (x.shape[-1] * self.log_scale.sum((1, 2))).expand(len(x), -1)


class AffineCoupling(Bijection):
    """y₂ = (x₂ − t)/s with (log s, t) = network(x₁) (Dinh et al., 2017); then the halves flip.

    Args:
        network: Maps the first ⌊C/2⌋ channels and the condition to 2·⌈C/2⌉ channels.
        bound: |log s| stays below this, softly.
        flip: Exchange the halves afterwards, so that the next coupling moves the other one.
    """

    def __init__(self, network: nn.Module, bound: float = 3.0, flip: bool = True) -> None:
        super().__init__()
        self.network = network
        self.bound = bound
        self.flip = flip

    def _affine(self, kept: Tensor, condition: Tensor | None) -> tuple[Tensor, Tensor]:
        raw, shift = self.network(kept, condition).to(kept.dtype).chunk(2, 2)
        return self.bound * torch.tanh(raw / self.bound), shift

    def forward(self, x: Tensor, condition: Tensor | None = None) -> tuple[Tensor, Tensor]:
        half = x.shape[2] // 2
        kept, moved = x.split([half, x.shape[2] - half], 2)
        log_scale, shift = self._affine(kept, condition)
        moved = (moved - shift) * (-log_scale).exp()
        return torch.cat([moved, kept] if self.flip else [kept, moved], 2), -log_scale.sum((2, 3))

    def inverse(self, y: Tensor, condition: Tensor | None = None) -> tuple[Tensor, Tensor]:
        half = y.shape[2] // 2
        if self.flip:
            moved, kept = y.split([y.shape[2] - half, half], 2)
        else:
            kept, moved = y.split([half, y.shape[2] - half], 2)
        log_scale, shift = self._affine(kept, condition)
        moved = torch.addcmul(shift, moved, log_scale.exp())
        return torch.cat([kept, moved], 2), -log_scale.sum((2, 3))
