"""A network from a waveform to values for each bin of its spectra at several window lengths."""

import functools
import math
import operator
from collections.abc import Iterable, Iterator, Sequence

import torch
from torch import Tensor, nn

from priorsep.dsp.stft import Stft
from priorsep.errors import UserError, check_range
from priorsep.runtime.precision import compute_dtype

#: From low to high, each zone's share of the spectrum in eighths and its number of bands.
#: Bands are narrow where the energy is.
ZONES = ((1, 16), (1, 8), (2, 4), (4, 4))
BANDS = sum(bands for _, bands in ZONES)
#: The same bands for twice the sample rate, in sixteenths, and two more for the octave above.
WIDE_ZONES = (*ZONES, (8, 2))
FEATURES = 5
LEVEL_JITTER = 0.5  # In nepers.
SUMMARY = 8  # Channels of each band that the other bands get to see.


def check_windows(windows: Sequence[int], hop: int, wide: bool = False) -> None:
    """Refuse window lengths, in samples, that do not fit the grid of bands and frames."""
    check_range(1, 16, windows=len(windows))
    step = 512 if wide else 256
    if any(window % step or not 2 * hop <= window <= 2**16 for window in windows):
        raise UserError(f"windows is {list(windows)}; use multiples of {step}, at least 2·hop")
    check_range(max(windows) / 64, 4096, hop=hop)  # More overlap would only cost time and memory.


def bin_features(channels: Sequence[Tensor], window: int, floor: float = 1e-4) -> list[Tensor]:
    """Map each channel's complex (…, frame, bin + 1) to three tensors (…, frame, bin, 1 or 2).

    They are loudness; the change of the phase advance, which is zero for a steady partial; and
    the phase step to the next bin, which tells where in the window the energy lies. Bins with
    less power than `floor` times `window` fade out of them. Each is a sum over the channels, so a
    source looks the same wherever it stands between them.
    """

    def total(terms: Iterable[Tensor]) -> Tensor:
        return functools.reduce(operator.add, terms)

    power = total((x * x.conj()).real for x in channels) + floor * window
    units = [x * power.rsqrt() for x in channels]
    pairs = [(unit, unit.conj().resolve_conj()) for unit in units]
    advance = total(unit[..., 1:, :-1] * opposite[..., :-1, :-1] for unit, opposite in pairs)
    advance = nn.functional.pad(advance, (0, 0, 1, 1))
    bend = advance[..., 1:, :] * advance[..., :-1, :].conj()
    delay = total(unit[..., 1:] * opposite[..., :-1] for unit, opposite in pairs)
    loudness = 0.3 * (power[..., :-1, None] / window).log() + 1
    return [loudness, torch.view_as_real(bend), torch.view_as_real(delay)]


class Block(nn.Module):
    """A gated, dilated convolution and a look at all bands, on (batch, frame, band, channel).

    A `causal` block sees a frame and the one `dilation` before it, but none after.
    """

    def __init__(
        self,
        width: int,
        dilation: int,
        bands: int = BANDS,
        summary: int = SUMMARY,
        causal: bool = False,
    ) -> None:
        super().__init__()
        self.summary = summary
        self.delay = dilation if causal else 0
        self.norm = nn.LayerNorm(width)
        frames, padding = (2, 0) if causal else (3, dilation)
        self.conv = nn.Conv2d(
            width, width, (frames, 3), padding=(padding, 1), dilation=(dilation, 1)
        )
        self.gate = nn.Linear(width, width)
        self.gather = nn.Linear(width, summary)
        self.across = nn.Linear(bands * summary, bands * summary)
        self.scatter = nn.Linear(summary, width, bias=False)
        self.out = nn.Linear(width, width)
        nn.init.ones_(self.gate.bias)

    def forward(self, x: Tensor) -> Tensor:
        h = self.norm(x)
        summary = nn.functional.silu(self.across(self.gather(h).flatten(2)))
        seen = nn.functional.pad(h, (0, 0, 0, 0, self.delay, 0)) if self.delay else h
        local = self.conv(seen.permute(0, 3, 1, 2)).permute(0, 2, 3, 1)
        local = local + self.scatter(summary.unflatten(2, (-1, self.summary)))
        return x + self.out(nn.functional.silu(local) * self.gate(h))


class BandNetwork(nn.Module):
    """Folds all windows' bins into one grid of frames and bands, works there, and unfolds.

    Long windows resolve partials and short ones onsets. Its outputs start at zero.

    Args:
        outputs: Number of outputs, and their values for each bin: 2 for complex ones.
        windows: Window lengths in samples, each a multiple of 256.
        hop: In samples, for all windows.
        width: Channels.
        dilations: In frames, one entry a block.
        wide: Use `WIDE_ZONES`, which suit audio at twice the rate.
        features: Input values for each bin. Only `map_features` takes another number.
    """

    def __init__(
        self,
        outputs: tuple[int, int],
        windows: Sequence[int],
        hop: int,
        width: int,
        dilations: Sequence[int],
        wide: bool = False,
        features: int = FEATURES,
    ) -> None:
        super().__init__()
        self.stfts = [Stft(window, hop) for window in windows]
        self.count = outputs[0]
        # For each zone, the bins that each window has in one band. Only the shortest window
        # reaches into the top zones, where there are few partials to resolve.
        layout = WIDE_ZONES if wide else ZONES
        self.bands = [bands for _, bands in layout]
        parts = 2 * sum(share for share, _ in layout)
        self.bins = [[w // parts * share // bands for w in windows] for share, bands in layout]
        for bins in self.bins[len(ZONES) - 1 :]:
            bins[:] = [n * (n == min(bins)) for n in bins]
        self.zones = [
            [bands * n for bands, n in zip(self.bands, bins, strict=True)]
            for bins in zip(*self.bins, strict=True)
        ]
        self.inputs = self.input_layers(features, width)
        self.position = nn.Parameter(torch.zeros(sum(self.bands) * width))
        self.blocks = nn.Sequential(
            *(Block(width, dilation, sum(self.bands)) for dilation in dilations)
        )
        self.norm = nn.LayerNorm(width)
        self.outputs = self.output_layers(math.prod(outputs), width)

    def input_layers(self, features: int, width: int, bias: bool = True) -> nn.ModuleList:
        """Return a layer for each zone, which takes `features` values for each bin."""
        return nn.ModuleList(nn.Linear(features * sum(bins), width, bias) for bins in self.bins)

    def output_layers(self, values: int, width: int) -> nn.ModuleList:
        """Return a layer for each zone, which gives `values` for each bin. They start at zero."""
        layers = nn.ModuleList(nn.Linear(width, values * sum(bins)) for bins in self.bins)
        for parameter in layers.parameters():
            nn.init.zeros_(parameter)
        return layers

    @torch.no_grad()
    def adopt(self, other: "BandNetwork") -> None:
        """Copy all but the output layers from a network that has these bands, and perhaps more."""
        fits = other.bins[: len(self.bins)] == self.bins and len(other.blocks) == len(self.blocks)
        if not fits or other.norm.weight.shape != self.norm.weight.shape:
            raise UserError("its bands or blocks differ; use its width, depth and window times")
        theirs = dict(other.named_parameters())
        for name, weight in self.named_parameters():
            if not name.startswith("outputs."):  # What belongs to further bands comes last.
                weight.copy_(theirs[name][tuple(slice(size) for size in weight.shape)])

    def forward(self, waveform: Tensor) -> tuple[list[Tensor], list[Tensor]]:
        """Map (batch, time) to values that do not depend on its level, and to its spectra.

        For each window, the values are (batch, output, frame, bin, value), and the spectrum is
        complex (batch, frame, bin) over the same bins.
        """
        spectra = self.spectra(waveform)
        values = self.map_features(self.features(spectra, self.level(waveform)))
        return values, [spectrum[..., :-1] for spectrum in spectra]

    def level(self, waveform: Tensor) -> Tensor:
        """Map (batch, time) to the (batch, 1, 1) RMS that the features are relative to."""
        level = waveform.square().mean(-1).sqrt()[:, None, None] + 1e-12
        if self.training:  # A long chunk's level differs from that of each short stretch in it.
            level = level * (LEVEL_JITTER * torch.randn_like(level)).exp()
        return level

    def spectra(self, waveform: Tensor) -> list[Tensor]:
        """Map (…, time) to each window's complex (…, frame, bin + 1)."""
        pairs = zip(self.stfts, self.zones, strict=True)
        return [stft(waveform).mT[..., : sum(sizes) + 1] for stft, sizes in pairs]

    def features(self, spectra: Sequence[Tensor], level: Tensor) -> Iterator[list[Tensor]]:
        """Yield each window's (batch, frame, bin, feature) tensors."""
        for stft, spectrum in zip(self.stfts, spectra, strict=True):
            yield bin_features([spectrum * level.reciprocal()], stft.window)

    def map_features(self, features: Iterable[Sequence[Tensor]]) -> list[Tensor]:
        """Map each window's features to its values, as in `forward`."""
        return self.unfold_bins(self.outputs, self.transform(self.fold_bins(self.inputs, features)))

    def fold_bins(self, layers: nn.ModuleList, features: Iterable[Sequence[Tensor]]) -> Tensor:
        """Map each window's features to the (batch, frame, band, channel) grid."""
        dtype = compute_dtype(self.position)
        zoned = [
            feature.to(dtype).split(sizes, 2)
            for of_window, sizes in zip(features, self.zones, strict=True)
            for feature in of_window
        ]
        embedded = [
            layer(torch.cat([part.unflatten(2, (bands, -1)).flatten(3) for part in parts], -1))
            for layer, bands, *parts in zip(layers, self.bands, *zoned, strict=True)
        ]
        return torch.cat(embedded, 2)

    def transform(self, grid: Tensor) -> list[Tensor]:
        """Run the blocks on the grid, and return each zone's part of the result."""
        h = grid + self.position.view(sum(self.bands), -1).to(grid.dtype)
        return [zone.contiguous() for zone in self.norm(self.blocks(h)).split(self.bands, 2)]

    def unfold_bins(self, layers: nn.ModuleList, zones: Sequence[Tensor]) -> list[Tensor]:
        """Map the zones to each window's (batch, output, frame, bin, value)."""
        values = [
            layer(zone).unflatten(3, (self.count, sum(bins), -1)).movedim(3, 1).split(bins, 4)
            for layer, zone, bins in zip(layers, zones, self.bins, strict=True)
        ]
        return [torch.cat([x.flatten(3, 4) for x in xs], 3) for xs in zip(*values, strict=True)]
