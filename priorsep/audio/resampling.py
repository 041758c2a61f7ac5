"""Band-limited rate conversion by torchaudio, at once or block by block."""

import math
from collections.abc import Iterable, Iterator
from functools import lru_cache

import torch
from torch import Tensor, nn

from priorsep.runtime.precision import no_autocast

ZERO_CROSSINGS = 32
ROLLOFF = 0.96
BETA = 10.0  # Of the Kaiser window.
#: torchaudio's table grows with the product of the ratio's terms: 3 GB from 48,009 Hz to 16 kHz.
LARGEST_TABLE = 500_000
#: A polynomial through six samples of a signal so oversampled is exact to −95 dB.
OVERSAMPLING = 8
NODES = range(-2, 4)


def _ratio(rate: int, new_rate: int) -> tuple[int, int]:
    """Return (down, up) in lowest terms."""
    common = math.gcd(rate, new_rate)
    return rate // common, new_rate // common


@lru_cache(maxsize=8)
def _resampler(
    down: int, up: int, rolloff: float, device: torch.device, dtype: torch.dtype
) -> nn.Module:
    from torchaudio.transforms import Resample

    with torch.inference_mode(False):
        return Resample(
            down, up, "sinc_interp_kaiser", ZERO_CROSSINGS, rolloff, BETA, dtype=torch.float64
        ).to(device, dtype)


def _filtered(waveform: Tensor, down: int, up: int, rolloff: float) -> Tensor:
    """Return torchaudio's conversion of (…, time), with some samples too many."""
    # torchaudio rounds the length to float32, which can take samples from the end.
    padded = nn.functional.pad(waveform, (0, down + waveform.shape[-1] // 2**22)).contiguous()
    resampler = _resampler(down, up, rolloff, padded.device, padded.dtype)
    with no_autocast(waveform):
        return resampler(padded)


def _at_odd_ratio(waveform: Tensor, down: int, up: int, length: int) -> Tensor:
    """Filter at a simple ratio to a fine grid, and read `length` samples at their exact times."""
    fineness = OVERSAMPLING * min(1, up / down)
    stride = max(1, math.floor(1 / fineness))
    phases = 1 if stride > 1 else max(2, math.ceil(fineness))  # Equal rates are not filtered.
    margin = len(NODES) * stride
    padded = nn.functional.pad(waveform, (margin, margin))
    fine = _filtered(padded, stride, phases, ROLLOFF * min(1, up / down) * stride)
    times = torch.arange(length, device=waveform.device) * (down * phases)
    before = times // (up * stride) + len(NODES) * phases
    fraction = times % (up * stride) / (up * stride)
    result = waveform.new_zeros(*waveform.shape[:-1], length)
    for node in NODES:  # Lagrange's interpolation.
        weight = math.prod((fraction - other) / (node - other) for other in NODES if other != node)
        result += weight * fine[..., before + node]
    return result


def resample(waveform: Tensor, rate: int, new_rate: int) -> Tensor:
    """Convert float32 (…, time) to (…, ⌈time·new_rate/rate⌉), without delay or drift.

    The rates are in Hz.
    """
    down, up = _ratio(rate, new_rate)
    if down == up:
        return waveform
    length = -(-waveform.shape[-1] * up // down)
    if down * up > LARGEST_TABLE:
        return _at_odd_ratio(waveform, down, up, length)
    return _filtered(waveform, down, up, ROLLOFF)[..., :length]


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
