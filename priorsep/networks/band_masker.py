"""A fast separator that masks the mixture at several window lengths at once."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor, nn

from priorsep.networks.bands import BandNetwork
from priorsep.runtime.precision import widen


class BandMasker(nn.Module):
    """Predicts complex masks for each window length and adds up the masked signals.

    The last source is what the others leave, so the sources sum to the mixture. The result
    scales with the input. Arguments after `sources` are those of `BandNetwork`.
    """

    def __init__(
        self,
        sources: int,
        windows: Sequence[int],
        hop: int,
        width: int,
        dilations: Sequence[int],
        wide: bool = False,
    ) -> None:
        super().__init__()
        self.sources = sources
        self.bands = BandNetwork((sources - 1, 2), windows, hop, width, dilations, wide)

    def forward(self, mixture: Tensor) -> Tensor:
        """Map (batch, time) to (batch, source, time)."""
        stfts, length = self.bands.stfts, mixture.shape[-1]
        stems = mixture[:, None] / self.sources
        covered = min(stfts, key=lambda stft: stft.window).cover(mixture)
        for stft, pairs, spectrum in zip(stfts, *self.bands(covered), strict=True):
            masked = torch.view_as_complex(widen(pairs)) * spectrum[:, None]
            stems = stems + stft.inverse(masked.mT, length) / math.sqrt(8 * len(stfts))
        return torch.cat([stems, mixture[:, None] - stems.sum(1, keepdim=True)], 1)
