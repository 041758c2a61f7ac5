"""The band network as a denoiser of Gaussian noise whose variance is known in every bin."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from priorsep.dsp.stft import Stft
from priorsep.networks.bands import FEATURES, BandNetwork, bin_features
from priorsep.runtime.precision import no_autocast, widen

FLOOR = 0.2  # Of the features, against the noise's power times the window's length.
CLEAN = 100.0  # Bins this far above the noise, in power, pass more and more unchanged.
CROSSOVER = 1 / 32  # Of the long windows' range, over which they hand over to the shortest.


class BandDenoiser(nn.Module):
    """Masks the noisy signal at each window length, and adds up the results.

    The network sees each bin against its noise. Each mask starts as a gate on that ratio, which
    the network moves and corrects. Arguments are those of `BandNetwork`.

    Attributes:
        stft: The shortest window's transform, on whose grid the noise's variance is given.
    """

    def __init__(
        self, windows: Sequence[int], hop: int, width: int, dilations: Sequence[int]
    ) -> None:
        super().__init__()
        self.bands = BandNetwork((1, 3), windows, hop, width, dilations, features=FEATURES + 1)
        self.stft = Stft(min(windows), hop)

    def _regrid(self, variance: Tensor, stft: Stft, bins: int) -> Tensor:
        """Return the (batch, frame, bins) variance that a longer window's lowest bins see."""
        if stft == self.stft:
            return variance
        lowest = variance[..., : (bins - 1) * self.stft.window // stft.window + 1]
        reach = (stft.window // 2 - 1) // stft.hop
        offsets = torch.arange(-reach, reach + 1, device=variance.device)
        weights = torch.cos(torch.pi * offsets * stft.hop / stft.window).pow(4).to(variance)
        padded = nn.functional.pad(lowest.mT, (reach, reach), "replicate")
        with no_autocast(variance):
            spread = padded.unfold(-1, len(weights), 1) @ (weights / weights.sum())
            return nn.functional.interpolate(spread.mT, bins, mode="linear", align_corners=True)

    def _share(self, stft: Stft, bins: int, like: Tensor) -> Tensor:
        """Return a window's (bins,) part of the result. Over all windows they add up to one."""
        stfts = self.bands.stfts
        height = torch.arange(bins, device=like.device) / (stft.window // 4)
        long = ((1 - height) / CROSSOVER).clamp(0, 1) / len(stfts)
        if stft != self.stft:
            return long
        shortest = stfts.count(self.stft)
        return (1 - (len(stfts) - shortest) * long) / shortest

    def forward(self, noisy: Tensor, variance: Tensor) -> Tensor:
        """Map (batch, time), and its noise's (batch, frame, bin) variance, to (batch, time)."""
        stfts = self.bands.stfts
        spectra = self.bands.spectra(noisy)
        features = []
        for stft, spectrum in zip(stfts, spectra, strict=True):
            noise = self._regrid(variance, stft, spectrum.shape[-1])
            loudness, *phases = bin_features([spectrum * noise.rsqrt()], stft.window, FLOOR)
            features.append([2 * (loudness - 1), *phases, 0.15 * noise[..., :-1, None].log()])
        outputs = self.bands.map_features(features)
        clean = torch.zeros_like(noisy)
        for stft, spectrum, values, seen in zip(stfts, spectra, outputs, features, strict=True):
            shift, real, imaginary = widen(values[:, 0]).unbind(-1)
            log_ratio = seen[0][..., 0] / 0.6
            gate = torch.sigmoid(2 * shift + 1.5 * log_ratio - 1.5)
            freedom = 0.5 * gate * (1 + log_ratio.exp() / CLEAN).rsqrt()
            share = self._share(stft, gate.shape[-1], gate)
            mask = torch.complex(gate * share + freedom * real, freedom * imaginary)
            if stft == self.stft:  # The top bin has no values of its own.
                mask = torch.cat([mask, mask[..., -1:]], -1)
            masked = mask * spectrum[..., : mask.shape[-1]]
            clean = clean + stft.inverse(masked.mT, noisy.shape[-1])
        return clean
