"""Applying a function to a long signal in overlapping chunks."""

from collections.abc import Callable, Iterable, Iterator

import torch
from torch import Tensor


def overlap_add(
    blocks: Iterable[Tensor], process: Callable[[Tensor], Tensor], size: int, overlap: int
) -> Iterator[Tensor]:
    """Run `process` over a stream of (…, time) blocks and cross-fade its results.

    `process` keeps the length. It gets `size` samples at a time; the last chunk takes the
    remainder too, up to 1.5·`size`, so that none is too short to have context. The two fades
    over the `overlap` samples sum to one.
    """
    tail: Tensor | None = None

    def joined(chunk: Tensor) -> Tensor:
        result = process(chunk)
        if tail is None or overlap == 0:
            return result
        phase = (torch.arange(overlap, device=result.device) + 0.5) / overlap
        fade = torch.sin(torch.pi / 2 * phase).square()
        return torch.cat([torch.lerp(tail, result[..., :overlap], fade), result[..., overlap:]], -1)

    held = None
    for block in blocks:
        held = block if held is None else torch.cat([held, block], -1)
        while held.shape[-1] > size + size // 2:
            ready, tail = joined(held[..., :size]).split([size - overlap, overlap], -1)
            held = held[..., size - overlap :]
            yield ready
    if held is not None and held.shape[-1]:
        yield joined(held)


def fit_length(waveform: Tensor, length: int) -> Tensor:
    """Cut (…, time) to `length` samples, or pad it with zeros."""
    return torch.nn.functional.pad(waveform, (0, length - waveform.shape[-1]))


def whole_hops(waveform: Tensor, hop: int) -> Tensor:
    """Cut (…, time) to a multiple of `hop` samples; a shorter signal is padded to one hop."""
    return fit_length(waveform, max(1, waveform.shape[-1] // hop) * hop)
