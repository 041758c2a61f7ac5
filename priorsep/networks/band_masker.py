"""A fast separator that masks the mixture at several window lengths at once."""

import math
from collections.abc import Iterable, Sequence
from typing import cast

import torch
from torch import Tensor, nn

from priorsep.dsp.stereo import principal_angle, rotated
from priorsep.dsp.stft import power_of
from priorsep.networks.bands import BandNetwork, bin_features
from priorsep.runtime.precision import widen


class BandMasker(nn.Module):
    """Predicts complex masks for each window length and adds up the masked signals.

    The last source is what the others leave, so the sources sum to the mixture. The result
    scales with the input. Arguments after `sources` are those of `BandNetwork`, and `stereo` adds
    the layers that `forward_stereo` needs.
    """

    def __init__(
        self,
        sources: int,
        windows: Sequence[int],
        hop: int,
        width: int,
        dilations: Sequence[int],
        wide: bool = False,
        stereo: bool = False,
    ) -> None:
        super().__init__()
        self.sources = sources
        self.bands = BandNetwork((sources - 1, 2), windows, hop, width, dilations, wide)
        self.stereo = self.stereo_layers() if stereo else nn.ModuleDict()

    def stereo_layers(self) -> nn.ModuleDict:
        """Return new layers for stereo. They start at zero, where both axes get the same masks."""
        width = len(self.bands.norm.weight)
        inputs = self.bands.input_layers(3, width, bias=False)
        for parameter in inputs.parameters():
            nn.init.zeros_(parameter)
        outputs = self.bands.output_layers(3 * (self.sources - 1), width)
        return nn.ModuleDict({"inputs": inputs, "outputs": outputs})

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
        for key, value in self.state_dict().items():
            if ".outputs." not in key:
                continue
            bins = self.bands.bins[int(key.split(".")[2])]
            masks = value.unflatten(0, (self.sources - 1, sum(bins), -1))
            masks = torch.cat([masks, -masks.sum(0, keepdim=True)])  # The remainder's own.
            masks = torch.tensordot(shares, masks, 1)
            if key.startswith("bands.") and key.endswith("bias"):
                masks.split(bins, 1)[shortest][..., 0] += offsets[:, None]
            state[key] = masks[:-1].flatten(0, 2)
        return state

    def _cover(self, mixture: Tensor) -> Tensor:
        return min(self.bands.stfts, key=lambda stft: stft.window).cover(mixture)

    def _stems(self, mixture: Tensor, changes: Iterable[Tensor]) -> Tensor:
        """Add each window's (batch, source − 1, …, frame, bin) to equal parts of the mixture."""
        stfts = self.bands.stfts
        stems = mixture[:, None] / self.sources
        for stft, change in zip(stfts, changes, strict=True):
            stems = stems + stft.inverse(change.mT, mixture.shape[-1]) / math.sqrt(8 * len(stfts))
        return torch.cat([stems, mixture[:, None] - stems.sum(1, keepdim=True)], 1)

    def forward(self, mixture: Tensor) -> Tensor:
        """Map (batch, time) to (batch, source, time)."""
        windows = zip(*self.bands(self._cover(mixture)), strict=True)
        masked = (torch.view_as_complex(widen(pairs)) * x[:, None] for pairs, x in windows)
        return self._stems(mixture, masked)

    def forward_stereo(self, mixture: Tensor) -> Tensor:
        """Map (batch, 2, time) to (batch, source, 2, time), in one pass through the blocks.

        It works on the principal axes. The strong one is treated as mono is, and the network also
        sees where each bin lies between the two. Further masks let each axis borrow from the other.
        """
        bands = self.bands
        angle = principal_angle(mixture)
        axes = rotated(mixture, angle)
        covered = self._cover(axes)
        spectra = bands.spectra(covered)
        gain = (math.sqrt(2) * bands.level(covered.flatten(1))).reciprocal()[:, None]
        scaled = [(x * gain, stft.window) for stft, x in zip(bands.stfts, spectra, strict=True)]
        features = (bin_features(x.unbind(1), window) for x, window in scaled)
        places = (_places(x[..., :-1], window) for x, window in scaled)
        inputs, outputs = cast(Iterable[nn.ModuleList], self.stereo.values())
        zones = bands.transform(
            bands.fold_bins(bands.inputs, features) + bands.fold_bins(inputs, places)
        )
        powers = axes.square().mean(-1)
        breadth = (powers[:, 1] / (powers[:, 0] + 1e-24)).sqrt()[:, None, None, None]

        def masked(pairs: Tensor, further: Tensor, spectrum: Tensor) -> Tensor:
            strong, weak = spectrum[:, None, ..., :-1].unbind(2)
            mask = torch.view_as_complex(widen(pairs))
            own, to_strong, to_weak = widen(further).unbind(-1)
            first = mask * strong + to_strong * weak
            second = (mask + own) * weak + (breadth * to_weak) * strong
            return torch.stack([first, second], 2)

        values = (bands.unfold_bins(layers, zones) for layers in (bands.outputs, outputs))
        return rotated(self._stems(axes, map(masked, *values, spectra)), -angle[:, None])


def _places(spectra: Tensor, window: int) -> list[Tensor]:
    """Map two axes' (batch, 2, frame, bin) to the weak one's share of each bin, and its phase."""
    strong, weak = spectra.unbind(1)
    weak_power = power_of(weak)
    inverse = (power_of(strong) + weak_power + 1e-4 * window).reciprocal()
    cross = torch.view_as_real(weak * strong.conj().resolve_conj() * (2 * inverse))
    return [(2 * weak_power * inverse)[..., None], cross]
