"""The WaveNet by batched matrix products, on any device; once folded, by `FrozenWaveNet`."""

import math

import torch
from torch import Tensor

from priorsep.kernels.convolution import convolve
from priorsep.kernels.frozen_wavenet import FrozenWaveNet
from priorsep.kernels.switch import enabled
from priorsep.networks.wavenet import WaveNet
from priorsep.runtime.precision import compute_dtype, no_autocast, widen

WIDE = 128  # Channels. From here PyTorch's own convolutions are as fast.


class FastWaveNet(WaveNet):
    """`WaveNet.forward` again, on (group, channel, batch·time)."""

    def fold(self) -> None:
        self.folded = FrozenWaveNet(self) if enabled() and FrozenWaveNet.suits(self) else None

    def forward(self, x: Tensor, condition: Tensor | None = None) -> Tensor:
        if not enabled():
            return super().forward(x, condition)
        eager = not torch.compiler.is_compiling()  # The compiler rejects oneDNN's laid-out weights.
        if self.folded and eager and x.is_cpu and compute_dtype(x) == torch.float32:
            return self.folded(x)
        batch, groups, _, time = x.shape
        if self.width >= WIDE:
            return super().forward(x, condition)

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
