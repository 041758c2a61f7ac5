"""The non-causal WaveNet of the couplings and of the posterior encoder."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor, nn
from torch.nn.utils.parametrizations import weight_norm

from priorsep.runtime.precision import no_autocast, widen


class Resonator(nn.Module):
    """Adds what repeats anywhere in a signal, which no stack of small convolutions can gather.

    The channels of a group pass through a Wiener filter that is made from their own power
    spectrum, over the whole length. Steady partials stay, and noise goes.
    """

    def __init__(self, groups: int, width: int) -> None:
        super().__init__()
        self.groups = groups
        self.log_floor = nn.Parameter(torch.full((groups, 1, 1), 1.5))
        self.mix = nn.Conv1d(groups * width, groups * width, 1, groups=groups, bias=False)

    def forward(self, h: Tensor) -> Tensor:
        """Map (group, width, batch, time) to the same shape."""
        time = h.shape[-1]
        with no_autocast(h):
            x = widen(h)
            spectrum = torch.fft.rfft(x - x.mean(-1, keepdim=True), 2 * time)
            power = (spectrum * spectrum.conj()).real.sum(1)
            power = (power / (power.mean(-1, keepdim=True) + 1e-6)).square()
            gain = power / (power + (2 * self.log_floor).exp())
            steady = torch.fft.irfft(spectrum * gain[:, None])[..., :time]
        mixed = self.mix.weight.view(self.groups, -1, h.shape[1]) @ steady.flatten(2)
        return h + mixed.view(h.shape)


class WaveNet(nn.Module):
    """Gated, dilated convolutions with skip connections (van den Oord et al., 2016).

    Each layer computes z = tanh(W_f ∗ h) ⊙ σ(W_g ∗ h), adds W_s z to the skip sum, and passes on
    (h + W_r z)/√2.

    It holds `groups` networks that share no weight and see none of each other's channels.
    Filter and gate are one convolution, and so are residual and skip. The last layer starts
    at zero. The first and the last run in float32 under autocast, so that neither the signal
    nor the prediction is rounded to 8 bits.

    Args:
        inputs: Input channels of a group.
        outputs: Output channels of a group.
        width: Hidden channels of a group.
        dilations: One entry a layer.
        groups: Number of independent networks.
        kernel: Odd kernel size.
        conditions: Size of the conditioning vector; 0 for none.
        dropout: Dropout before each layer.
        normalise: Use weight normalisation.
        activation: Before the last two layers: `relu`, or `silu`, whose derivative is continuous.
        resonator: Put a `Resonator` before the first layer.
    """

    def __init__(
        self,
        inputs: int,
        outputs: int,
        width: int,
        dilations: Sequence[int],
        groups: int = 1,
        kernel: int = 3,
        conditions: int = 0,
        dropout: float = 0.0,
        normalise: bool = False,
        activation: str = "silu",
        resonator: bool = False,
    ) -> None:
        super().__init__()

        def conv(before: int, after: int, size: int = 1, dilation: int = 1) -> nn.Module:
            padding = dilation * (size // 2)
            layer = nn.Conv1d(groups * before, groups * after, size, 1, padding, dilation, groups)
            nn.init.kaiming_normal_(layer.weight, nonlinearity="linear")
            return weight_norm(layer) if normalise else layer

        self.groups = groups
        self.width = width
        self.start = conv(inputs, width, 3 if inputs < width else 1)
        self.gates = nn.ModuleList(conv(width, 2 * width, kernel, d) for d in dilations)
        # The last layer has no residual output: nothing would read it, and DDP would object.
        self.mixers = nn.ModuleList(conv(width, 2 * width) for _ in dilations[1:])
        self.mixers.append(conv(width, width))
        self.activation = {"relu": nn.ReLU, "silu": nn.SiLU}[activation]()
        self.resonator = Resonator(groups, width) if resonator else None
        self.head = conv(width, width)
        self.end = nn.Conv1d(groups * width, groups * outputs, 1, groups=groups)
        self.dropout = nn.Dropout(dropout) if dropout else nn.Identity()
        self.film = None
        if conditions:
            self.film = nn.Linear(conditions, groups * width * (2 * len(dilations) + 2), bias=False)
            nn.init.zeros_(self.film.weight)
        for parameter in self.end.parameters():
            nn.init.zeros_(parameter)

    def convolve(self, layer: nn.Module, h: Tensor) -> Tensor:
        """Apply one of its layers to (batch, group, channel, time)."""
        return layer(h.flatten(1, 2)).unflatten(1, (self.groups, -1))

    def forward(self, x: Tensor, condition: Tensor | None = None) -> Tensor:
        """Map (batch, group, inputs, time) to (batch, group, outputs, time).

        `condition` is (batch, conditions). It scales the input and the skip sum, and shifts
        each gate.
        """
        conv = self.convolve
        with no_autocast(x):
            h = conv(self.start, x)
        if self.resonator is not None:
            h = self.resonator(h.permute(1, 2, 0, 3).contiguous()).permute(2, 0, 1, 3)
        if self.film is not None:
            gains, shifts = self._modulation(self.film(condition))
            h = h * gains[0]
        skips = h.new_zeros(())
        for index, (gate, mixer) in enumerate(zip(self.gates, self.mixers, strict=True)):
            both = conv(gate, self.dropout(h))
            if self.film is not None:
                both = both + shifts[index]
            value, opening = both.chunk(2, 2)
            *residual, skip = conv(mixer, value.tanh() * opening.sigmoid()).split(self.width, 2)
            skips = skips + skip
            if residual:
                h = (h + residual[0]) * math.sqrt(0.5)
        h = skips if self.film is None else skips * gains[1]
        h = self.activation(conv(self.head, self.activation(h)))
        with no_autocast(x):
            return conv(self.end, widen(h))

    def film_groups(self) -> Tensor:
        """Return the group that each output of the conditioning layer belongs to."""
        groups = torch.arange(self.groups)
        gains = groups.repeat_interleave(self.width).repeat(2)
        shifts = groups.repeat_interleave(2 * self.width).repeat(len(self.gates))
        return torch.cat([gains, shifts])

    def _modulation(self, film: Tensor) -> tuple[Sequence[Tensor], Sequence[Tensor]]:
        """Return the input's and the skip sum's gain, and each gate's shift.

        Each is (batch, group, channel, 1).
        """
        gains, *shifts = film.split(2 * self.groups * self.width, 1)
        gains = (1 + gains).view(-1, 2, self.groups, self.width, 1)
        return gains.unbind(1), [shift.view(len(film), self.groups, -1, 1) for shift in shifts]


def fourier_features(position: Tensor, count: int) -> Tensor:
    """Encode (batch,) positions in [0, 1] as (batch, count) cosines of rising frequency."""
    orders = torch.arange(1, count + 1, device=position.device, dtype=position.dtype)
    return torch.cos(math.pi * position[:, None] * orders) / orders.sqrt()
