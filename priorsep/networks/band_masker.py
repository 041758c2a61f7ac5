"""A fast separator that masks the mixture at several window lengths at once."""

import math
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor, nn

from priorsep.dsp.stft import Stft
from priorsep.precision import widen

#: From low to high, each zone's share of the spectrum in eighths and its number of bands.
#: Bands are narrow where the energy is.
ZONES = ((1, 16), (1, 8), (2, 4), (4, 4))
BANDS = sum(bands for _, bands in ZONES)
FEATURES = 3


class Block(nn.Module):
    """A dilated convolution, then a mixing of all bands, on (batch, frame, band, channel)."""

    def __init__(self, width: int, dilation: int) -> None:
        super().__init__()
        self.norm = nn.LayerNorm(width)
        self.conv = nn.Conv2d(width, width, 3, padding=(dilation, 1), dilation=(dilation, 1))
        self.across = nn.Parameter(torch.eye(BANDS))
        self.out = nn.Linear(width, width)

    def forward(self, x: Tensor) -> Tensor:
        h = self.conv(self.norm(x).permute(0, 3, 1, 2)).permute(0, 2, 3, 1)
        h = nn.functional.silu(h)
        return x + self.out(self.across.to(h.dtype) @ h)


class BandMasker(nn.Module):
    """Predicts complex masks for each window length and adds up the masked signals.

    Long windows resolve partials and short ones onsets. All share one hop and one grid of
    bands. The last source is what the others leave, so the sources sum to the mixture. The
    result scales with the input.

    Args:
        sources: Number of sources.
        windows: Window lengths in samples, each a multiple of 256.
        hop: In samples.
        width: Channels.
        dilations: In frames, one entry a block.
    """

    def __init__(
        self, sources: int, windows: Sequence[int], hop: int, width: int, dilations: Sequence[int]
    ) -> None:
        super().__init__()
        self.sources = sources
        self.stfts = [Stft(window, hop) for window in windows]
        # For each zone, the bins that each window has in one band.
        self.bins = [[w // 16 * share // bands for w in windows] for share, bands in ZONES]
        self.inputs = nn.ModuleList(nn.Linear(FEATURES * sum(n), width) for n in self.bins)
        self.outputs: Any = nn.ModuleList(
            nn.Linear(width, 2 * (sources - 1) * sum(n)) for n in self.bins
        )
        self.position = nn.Parameter(torch.zeros(BANDS, width))
        self.blocks = nn.Sequential(*(Block(width, d) for d in dilations), nn.LayerNorm(width))
        for parameter in self.outputs.parameters():
            nn.init.zeros_(parameter)

    @staticmethod
    def _features(spectrum: Tensor, stft: Stft) -> Tensor:
        """Map (batch, frame, bin) to (batch, frame, bin, 3): loudness and steadiness.

        The change of the phase advance from frame to frame is zero for a steady partial.
        """
        power = spectrum.real.square() + spectrum.imag.square()
        unit = spectrum * (power + 1e-4).rsqrt()
        unit = nn.functional.pad(unit, (0, 0, 1, 1))
        bend = unit[:, 2:] * unit[:, :-2] * unit[:, 1:-1].square().conj()
        loudness = 0.3 * (power / stft.window + 1e-4).log() + 1
        return torch.stack([loudness, bend.real, bend.imag], -1)

    def forward(self, mixture: Tensor) -> Tensor:
        """Map (batch, time) to (batch, source, time)."""
        level = mixture.square().mean(-1).sqrt()[:, None, None] + 1e-12
        spectra = [stft(mixture).transpose(1, 2)[..., :-1] for stft in self.stfts]
        zoned = []
        for spectrum, stft in zip(spectra, self.stfts, strict=True):
            sizes = [stft.window // 16 * share for share, _ in ZONES]
            zoned.append(self._features(spectrum / level, stft).split(sizes, 2))
        batch, frames = spectra[0].shape[:2]
        embedded = [
            layer(torch.cat([part.reshape(batch, frames, bands, -1) for part in parts], -1))
            for layer, (_, bands), *parts in zip(self.inputs, ZONES, *zoned, strict=True)
        ]
        h = torch.cat(embedded, 2)
        h = self.blocks(h + self.position.to(h.dtype))
        masks = [
            widen(layer(part)).view(*part.shape[:3], -1, self.sources - 1, 2).split(bins, 3)
            for layer, part, bins in zip(
                self.outputs, h.split([bands for _, bands in ZONES], 2), self.bins, strict=True
            )
        ]
        stems = mixture[:, None] / self.sources
        for spectrum, stft, *parts in zip(spectra, self.stfts, *masks, strict=True):
            mask = torch.view_as_complex(torch.cat([part.flatten(2, 3) for part in parts], 2))
            masked = nn.functional.pad(mask.permute(0, 3, 1, 2) * spectrum[:, None], (0, 1))
            part = stft.inverse(masked.transpose(2, 3), mixture.shape[-1])
            stems = stems + part / math.sqrt(8 * len(self.stfts))
        return torch.cat([stems, mixture[:, None] - stems.sum(1, keepdim=True)], 1)
