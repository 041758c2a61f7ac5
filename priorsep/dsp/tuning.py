"""How far a recording is tuned from A = 440 Hz."""

import math

import torch
from torch import Tensor
from torch.nn import functional

from priorsep.dsp.blockwise import magnitude_blocks
from priorsep.dsp.stft import Stft

LOWEST = 80.0  # In Hz.
HIGHEST = 4500.0
REACH = 12  # Bins on each side that a partial must stand out from.
PROMINENCE = math.log(10)  # Noise does not pass this.
LOWER_PARTIALS = 1000.0  # In Hz. Above, a stiff string's partials are sharp and count for less.


def _partials(magnitudes: Tensor) -> tuple[Tensor, Tensor]:
    """Return the prominent peaks of (bin, frame): their fractional rows, and their magnitudes."""
    level = magnitudes.T.clamp(min=1e-7).log()
    padded = functional.pad(level, (REACH + 1, REACH + 1), "replicate")
    sides = functional.avg_pool1d(padded, REACH, 1)
    around = torch.maximum(sides[:, : -REACH - 3], sides[:, REACH + 3 :])
    below = padded[:, REACH : -REACH - 2]
    above = padded[:, REACH + 2 : -REACH]
    peaks = (level > below) & (level >= above) & (level > around + PROMINENCE)
    below = below[peaks]
    top = level[peaks]
    above = above[peaks]
    vertex = (above - below) / (2 * (2 * top - below - above))
    return peaks.nonzero()[:, 1] + vertex, top.exp()


def estimate_tuning(channels: Tensor, sample_rate: int) -> float | None:
    """Return the cents, within ±50, by which (channel, time) audio of about full scale is sharp.

    This is the circular mean of its partials' distances from the semitones. None means that it
    has no partials: it is silence or noise.
    """
    window = Stft.lasting(0.2, sample_rate).window
    total = 0j
    for magnitudes in magnitude_blocks(channels, Stft(window, window // 2)):
        rows, heights = _partials(magnitudes)
        hertz = (rows + 1) * sample_rate / window
        weights = heights * (hertz > LOWEST) * (hertz < HIGHEST)
        weights = weights / (1 + (hertz / LOWER_PARTIALS).square())
        total += complex(torch.polar(weights, 2 * math.pi * 12 * (hertz / 440).log2()).sum().cpu())
    return 100 * math.atan2(total.imag, total.real) / (2 * math.pi) if total else None
