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

    @torch.no_grad()
    def rearranged_outputs(self, origins: Sequence[int | None]) -> dict[str, Tensor]:
        """Return the output layers' weights for a masker of other sources, by their keys.

        `origins` has an entry for each of those sources: its index here, or None if it is new.
        A source that stays gets the stem that it has here. Since stems sum to the mixture, new
        sources divide the stems of those that leave, and are silent if none does. With no new
        source, the last one takes them.
        """
        count = len(origins)
        new = [index for index, origin in enumerate(origins) if origin is None]
        shares = self.bands.position.new_zeros(count, self.sources)
        for index, origin in enumerate(origins):
            if origin is not None:
                shares[index, origin] = 1
        shares[new] = (1 - shares.sum(0)) / max(len(new), 1)
        # Each stem starts from an equal part of the mixture, so a mask must make up the change.
        # Only the shortest window has masks for the whole spectrum.
        windows = [stft.window for stft in self.bands.stfts]
        shortest = windows.index(min(windows))
        offsets = (shares.sum(1) / self.sources - 1 / count) * math.sqrt(8 * len(windows))
        state = {}
        for key, value in self.bands.outputs.state_dict().items():
            bins = self.bands.bins[int(key.split(".")[0])]
            masks = value.unflatten(0, (self.sources - 1, sum(bins), 2))
            masks = torch.cat([masks, -masks.sum(0, keepdim=True)])  # The remainder's own.
            masks = torch.tensordot(shares, masks, 1)
            if key.endswith("bias"):
                masks.split(bins, 1)[shortest][..., 0] += offsets[:, None]
            state[f"bands.outputs.{key}"] = masks[:-1].flatten(0, 2)
        return state

    def forward(self, mixture: Tensor) -> Tensor:
        """Map (batch, time) to (batch, source, time)."""
        stfts = self.bands.stfts
        length = mixture.shape[-1]
        stems = mixture[:, None] / self.sources
        covered = min(stfts, key=lambda stft: stft.window).cover(mixture)
        for stft, pairs, spectrum in zip(stfts, *self.bands(covered), strict=True):
            masked = torch.view_as_complex(widen(pairs)) * spectrum[:, None]
            stems = stems + stft.inverse(masked.mT, length) / math.sqrt(8 * len(stfts))
        return torch.cat([stems, mixture[:, None] - stems.sum(1, keepdim=True)], 1)
