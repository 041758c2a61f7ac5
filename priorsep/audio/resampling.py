"""Band-limited rate conversion, at once or block by block."""

from collections.abc import Iterable, Iterator
from fractions import Fraction
from functools import lru_cache

import torch
from torch import Tensor

from priorsep.runtime.precision import no_autocast

ZERO_CROSSINGS = 32
ROLLOFF = 0.96
MAX_TERM = 2560  # The filter table grows with the product of the ratio's two terms.


def _ratio(rate: int, new_rate: int) -> tuple[int, int]:
    """Return (down, up). Exact for all usual rates; within 0.02% for one such as 44,101 Hz."""
    ratio = Fraction(min(rate, new_rate), max(rate, new_rate)).limit_denominator(MAX_TERM)
    small = ratio.numerator
    large = ratio.denominator
    return (large, small) if rate > new_rate else (small, large)


@lru_cache(maxsize=8)
def _resampler(down: int, up: int, device: torch.device) -> torch.nn.Module:
    from torchaudio.transforms import Resample

    with torch.inference_mode(False):
        module = Resample(down, up, "sinc_interp_kaiser", ZERO_CROSSINGS, ROLLOFF, beta=10.0)
        return module.to(device)


def resample(waveform: Tensor, rate: int, new_rate: int) -> Tensor:
    """Convert float32 (…, time) to (…, ⌈time·new_rate/rate⌉), without delay. Rates in Hz."""
    down, up = _ratio(rate, new_rate)
    if down == up:
        return waveform
    # torchaudio rounds the length in float32 and may fall a sample short: pad, then cut.
    length = -(-waveform.shape[-1] * up // down)
    padded = torch.nn.functional.pad(waveform, (0, down))
    with no_autocast(waveform):
        return _resampler(down, up, waveform.device)(padded)[..., :length]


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
