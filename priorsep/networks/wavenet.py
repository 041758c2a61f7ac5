"""The non-causal WaveNet of the couplings and of the posterior encoder."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor, nn
from torch.nn.utils.parametrizations import weight_norm

from priorsep.networks.convolution import convolve
from priorsep.networks.frozen_wavenet import FrozenWaveNet
from priorsep.precision import compute_dtype, no_autocast, widen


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

        self.groups, self.width = groups, width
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
        self.folded: FrozenWaveNet | None = None
        self.film = None
        if conditions:
            self.film = nn.Linear(conditions, groups * width * (2 * len(dilations) + 2), bias=False)
            nn.init.zeros_(self.film.weight)
        for parameter in self.end.parameters():
            nn.init.zeros_(parameter)

    def fold(self) -> None:
        """Precompute what depends on the weights alone. They must not change afterwards."""
        self.folded = FrozenWaveNet(self) if FrozenWaveNet.suits(self) else None

    def forward(self, x: Tensor, condition: Tensor | None = None) -> Tensor:
        """Map (batch, group, inputs, time) to (batch, group, outputs, time).

        `condition` is (batch, conditions). It scales the input and the skip sum, and shifts
        each gate.
        """
        eager = not torch.compiler.is_compiling()  # The compiler rejects oneDNN's laid-out weights.
        if self.folded and eager and x.is_cpu and compute_dtype(x) == torch.float32:
            return self.folded(x)
        batch, groups, _, time = x.shape

        def by_example(h: Tensor) -> Tensor:
            return h.view(groups, -1, batch, time)

        with no_autocast(x):
            h = convolve(self.start, x.permute(1, 2, 0, 3).flatten(2), batch)
        if self.resonator is not None:
            h = self.resonator(by_example(h)).flatten(2)
        shifts = gains = None
        if self.film is not None:
            film = self.film(condition).T.reshape(-1, 2 * groups * self.width, batch, 1)
            shifts = film[1:].unflatten(1, (groups, -1)).unbind()
            gains = (1 + film[0]).unflatten(0, (2, groups, -1)).unbind()
            h = (by_example(h) * gains[0]).flatten(2)
        skips = None
        for index, (gate, mixer) in enumerate(zip(self.gates, self.mixers, strict=True)):
            both = convolve(gate, self.dropout(h), batch)
            if shifts is not None:
                both = (by_example(both) + shifts[index]).flatten(2)
            value, opening = both.chunk(2, 1)
            skip = convolve(mixer, value.tanh() * opening.sigmoid(), batch)
            if index < len(self.gates) - 1:
                residual, skip = skip.chunk(2, 1)
                h = (h.to(residual.dtype) + residual) * math.sqrt(0.5)
            skips = skip if skips is None else skips + skip
        assert skips is not None
        if gains is not None:
            skips = (by_example(skips) * gains[1]).flatten(2)
        h = self.activation(convolve(self.head, self.activation(skips), batch))
        with no_autocast(x):
            return by_example(convolve(self.end, widen(h), batch)).permute(2, 0, 1, 3)


def fourier_features(position: Tensor, count: int) -> Tensor:
    """Encode (batch,) positions in [0, 1] as (batch, count) cosines of rising frequency."""
    orders = torch.arange(1, count + 1, device=position.device, dtype=position.dtype)
    return torch.cos(math.pi * position[:, None] * orders) / orders.sqrt()
