"""Transforms of long audio, a block of frames at a time."""

from collections.abc import Callable, Iterator

import torch
from torch import Tensor

from priorsep.dsp.stft import Stft, power_of

BLOCK = 256  # Frames.


def _blocks(waveform: Tensor, stft: Stft) -> Iterator[tuple[Tensor, int, int, int]]:
    """Yield a spectrum with margins, its first frame's number, and the block's first and stop."""
    frames = waveform.shape[-1] // stft.hop + 1
    margin = -(-stft.window // stft.hop) + 1
    for first in range(0, frames, BLOCK):
        start = max(0, first - margin)
        stop = min(frames, first + BLOCK)
        yield stft(waveform[..., start * stft.hop : (stop + margin) * stft.hop]), start, first, stop


def magnitude_blocks(channels: Tensor, stft: Stft, bins: int | None = None) -> Iterator[Tensor]:
    """Yield the (bin, frame) RMS over (channel, time) of the STFT, without DC; full scale is 1.

    Unlike a downmix, this loses nothing that the channels hold in opposite phase.
    """
    for spectrum, start, first, stop in _blocks(channels, stft):
        kept = spectrum[:, 1:][:, :bins, first - start : stop - start]
        yield power_of(kept).mean(0).sqrt() * (4 / stft.window)


def magnitudes(channels: Tensor, stft: Stft, bins: int) -> Tensor:
    """Join `magnitude_blocks` as (bins, frame). Bins above half the rate are zero."""
    result = channels.new_zeros(bins, channels.shape[1] // stft.hop + 1)
    done = 0
    for block in magnitude_blocks(channels, stft, bins):
        result[: len(block), done : done + block.shape[1]] = block
        done += block.shape[1]
    return result


def masked(waveform: Tensor, stft: Stft, mask_of: Callable[[Tensor], Tensor]) -> Tensor:
    """Return (source, time): (time,) audio under masks.

    `mask_of` maps frame numbers to (source, bin, frame), from the first bin after DC upwards.
    """
    pieces = []
    last = len(waveform) // stft.hop
    # One more frame keeps the inverse well conditioned at the end, at a wide hop.
    padded = torch.nn.functional.pad(waveform, (0, stft.hop))
    for spectrum, start, first, stop in _blocks(padded, stft):
        frames = torch.arange(start, start + spectrum.shape[1], device=waveform.device)
        masks = mask_of(frames.clamp(max=last))
        masks = torch.nn.functional.pad(masks, (0, 0, 1, len(spectrum) - 1 - masks.shape[1]))
        audio = stft.inverse(masks * spectrum, (min(stop, last + 1) - start) * stft.hop)
        pieces.append(audio[:, (first - start) * stft.hop :])
    return torch.cat(pieces, 1)[:, : len(waveform)]
