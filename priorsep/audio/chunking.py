"""Applying a function to a long signal in overlapping chunks."""

from collections.abc import Callable, Iterable, Iterator

import torch
from torch import Tensor


def cut_chunks(blocks: Iterable[Tensor], size: int, overlap: int) -> Iterator[Tensor]:
    """Regroup (…, time) blocks into chunks of `size` samples that share `overlap` with the next.

    The last chunk takes the remainder too, up to 1.5·`size`, so that none is too short to have
    context.
    """
    held: list[Tensor] = []
    for block in blocks:
        held.append(block)
        while sum(part.shape[-1] for part in held) > size + size // 2:
            joined = torch.cat(held, -1) if len(held) > 1 else held[0]
            held = [joined[..., size - overlap :]]
            yield joined[..., :size]
    if any(part.shape[-1] for part in held):
        yield torch.cat(held, -1)


def cross_fade(
    chunks: Iterable[Tensor], size: int, overlap: int, share: float = 1.0
) -> Iterator[Tensor]:
    """Join what `cut_chunks` cut. Two fades, in the middle `share` of the overlap, sum to one."""
    tail: Tensor | None = None
    for chunk in chunks:
        if tail is not None and overlap:
            phase = (torch.arange(overlap, device=chunk.device) + 0.5) / overlap
            if share < 1:
                phase = ((phase - 0.5) / share + 0.5).clamp(0, 1)
            fade = torch.sin(torch.pi / 2 * phase).square()
            faded = torch.lerp(tail, chunk[..., :overlap], fade)
            chunk = torch.cat([faded, chunk[..., overlap:]], -1)
        if chunk.shape[-1] == size:
            chunk, tail = chunk.split([size - overlap, overlap], -1)
        else:  # Only the last chunk has another size.
            tail = None
        yield chunk
    if tail is not None and overlap:
        yield tail


def overlap_add(
    blocks: Iterable[Tensor], process: Callable[[Tensor], Tensor], size: int, overlap: int
) -> Iterator[Tensor]:
    """Run `process`, which keeps the length, over a stream's chunks, and join its results."""
    return cross_fade(map(process, cut_chunks(blocks, size, overlap)), size, overlap)


def fit_length(waveform: Tensor, length: int) -> Tensor:
    """Cut (…, time) to `length` samples, or pad it with zeros."""
    return torch.nn.functional.pad(waveform, (0, length - waveform.shape[-1]))


def whole_hops(waveform: Tensor, hop: int) -> Tensor:
    """Cut (…, time) to a multiple of `hop` samples; a shorter signal is padded to one hop."""
    return fit_length(waveform, max(1, waveform.shape[-1] // hop) * hop)
