"""Band-limited rate conversion, at once or block by block."""

import math
from collections.abc import Iterable, Iterator
from fractions import Fraction
from functools import lru_cache

import numpy as np
import torch
from torch import Tensor

from priorsep.runtime.precision import no_autocast

ZERO_CROSSINGS = 32
ROLLOFF = 0.96
BETA = 10.0  # Of the Kaiser window.
GROUP = 64
MAX_TERM = 2560  # The filter table grows with the ratio's terms.


def _ratio(rate: int, new_rate: int) -> tuple[int, int]:
    """Return (down, up). Exact for all usual rates; within 0.02% for one such as 44,101 Hz."""
    ratio = Fraction(min(rate, new_rate), max(rate, new_rate)).limit_denominator(MAX_TERM)
    small = ratio.numerator
    large = ratio.denominator
    return (large, small) if rate > new_rate else (small, large)


class _Polyphase:
    """A Kaiser-windowed sinc filter, as one small matrix for each `GROUP` of outputs.

    The matrices repeat every `step` inputs, which give `outputs` outputs. Each holds only the
    inputs within `reach` of its outputs, so few of its products are with zeros.
    """

    def __init__(self, down: int, up: int, device: torch.device) -> None:
        cutoff = ROLLOFF * min(1, up / down)  # As a share of the input's Nyquist frequency.
        self.reach = math.ceil(ZERO_CROSSINGS / cutoff)
        self.taps = math.ceil(GROUP * down / up) + 2 * self.reach + 1
        periods = math.ceil(self.taps / down)  # A product need not copy rows that do not overlap.
        self.step = periods * down
        self.outputs = periods * up
        self.matrices: list[tuple[int, Tensor]] = []  # With the first input of each.
        places = torch.arange(self.outputs, dtype=torch.float64, device="cpu") * down / up
        offsets = torch.arange(self.taps, device="cpu")[:, None] - self.reach
        for group in places.split(GROUP):
            first = int(group[0])
            crossings = (first + offsets - group) * cutoff
            inside = 1 - (crossings / ZERO_CROSSINGS).square()
            window = (BETA * inside.clamp(min=0).sqrt()).i0() / float(np.i0(BETA)) * (inside > 0)
            self.matrices.append((first, (cutoff * crossings.sinc() * window).float().to(device)))

    def __call__(self, rows: Tensor) -> Tensor:
        """Map (row, time) to (row, time), with up to one period too many."""
        count = rows.shape[1] // self.step + 1
        missing = count * self.step + self.taps - rows.shape[1]
        padded = torch.nn.functional.pad(rows, (self.reach, missing))
        groups = []
        for first, matrix in self.matrices:
            frames = padded[:, first:].unfold(1, self.taps, self.step)[:, :count]
            groups.append(torch.bmm(frames, matrix.expand(len(rows), -1, -1)))
        return torch.cat(groups, 2).flatten(1)


@lru_cache(maxsize=8)
def _resampler(down: int, up: int, device: torch.device) -> _Polyphase:
    with torch.inference_mode(False):
        return _Polyphase(down, up, device)


def resample(waveform: Tensor, rate: int, new_rate: int) -> Tensor:
    """Convert float32 (…, time) to (…, ⌈time·new_rate/rate⌉), without delay. Rates in Hz."""
    down, up = _ratio(rate, new_rate)
    if down == up:
        return waveform
    *leading, length = waveform.shape
    with no_autocast(waveform):
        rows = _resampler(down, up, waveform.device)(waveform.reshape(math.prod(leading), length))
    return rows.view(*leading, rows.shape[1])[..., : -(-length * up // down)]


def resample_blocks(blocks: Iterable[Tensor], rate: int, new_rate: int) -> Iterator[Tensor]:
    """Yield what `resample` gives for the joined (…, time) blocks, in bounded memory."""
    down, up = _ratio(rate, new_rate)
    margin = 2 * ZERO_CROSSINGS // min(down, up) + 1  # In periods of `down` input samples.
    held = None
    skip = 0
    for block in blocks:
        held = block if held is None else torch.cat([held, block], -1)
        ready = held.shape[-1] // down - margin
        if ready > 2 * margin:
            yield resample(held, rate, new_rate)[..., skip * up : ready * up]
            held = held[..., (ready - margin) * down :]
            skip = margin
    if held is not None:
        yield resample(held, rate, new_rate)[..., skip * up :]
