"""FloWaveNet's multi-scale layout over the frames of a QMF bank, in place of samples."""

from collections.abc import Sequence
from typing import cast

import torch
from torch import Tensor, nn

from priorsep.dsp.qmf import QmfBank
from priorsep.networks.band_stack import BandConditioner
from priorsep.networks.flow_layers import ActNorm, AffineCoupling, Bijection

BOUND = 8.0  # On a coupling's log-scale. A spectrum spans far more levels than a waveform.


class FrameFlow(Bijection):
    """A flow on (batch, 1, 1, time); the latent has the same shape.

    The bank is orthonormal, so it adds nothing to the log-determinant. In each block, a coupling
    standardises the odd frames given the even ones, and they leave as latents.

    Args:
        channels: Of the bank.
        blocks: Number of blocks.
        width: Hidden size of a coupling's network.
        layers: Its depth.
    """

    def __init__(self, channels: int, blocks: int, width: int, layers: int) -> None:
        super().__init__()
        self.bank = QmfBank(channels, overlap=1)
        self.hop = channels * 2**blocks
        couplings = [
            AffineCoupling(BandConditioner(channels, width, layers), BOUND, flip=False)
            for _ in range(blocks)
        ]
        self.couplings = cast(Sequence[AffineCoupling], nn.ModuleList(couplings))
        self.rest = ActNorm(1, channels)

    def forward(self, x: Tensor, condition: Tensor | None = None) -> tuple[Tensor, Tensor]:
        frames = self.bank.analyse(x[:, :, 0]).mT
        latents = []
        total = x.new_zeros(x.shape[:2])
        for coupling in self.couplings:
            both, log_det = coupling(torch.cat([frames[..., ::2], frames[..., 1::2]], 2), condition)
            frames, latent = both.chunk(2, 2)
            latents.append(latent)
            total = total + log_det
        latent, log_det = self.rest(frames)
        return torch.cat([*latents, latent], 3).view(x.shape), total + log_det

    def inverse(self, y: Tensor, condition: Tensor | None = None) -> tuple[Tensor, Tensor]:
        rest = y.reshape(len(y), 1, self.bank.channels, -1)
        latents = []
        for _ in self.couplings:
            latent, rest = rest.chunk(2, 3)
            latents.append(latent)
        frames, total = self.rest.inverse(rest)
        for coupling in reversed(self.couplings):
            both, log_det = coupling.inverse(torch.cat([frames, latents.pop()], 2), condition)
            frames = torch.stack(both.chunk(2, 2), -1).flatten(3)
            total = total + log_det
        return self.bank.synthesise(frames.mT, y.shape[-1]).unsqueeze(2), total
