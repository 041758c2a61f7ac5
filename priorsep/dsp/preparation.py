"""What happens to audio before a model sees it, in separation and in training alike.

Each chunk loses its offset, is turned onto its principal axes, and is brought to a level.
"""

from collections.abc import Iterable, Iterator

import torch
from torch import Tensor

from priorsep.audio.chunking import overlap_add

CHUNK_SECONDS = 4  # Where no solver chooses the chunks.
WEAKEST = 1e-3  # An axis is separated if it has this share of any one channel's power.
SILENT = 1e-14  # An axis's power against the strongest's, below which it is only rounding error.


def offset_of(chunk: Tensor) -> Tensor:
    """Estimate the DC of (channel, time). The taper keeps a low note from counting as DC."""
    taper = torch.hann_window(chunk.shape[-1] + 2, periodic=False, device=chunk.device)[1:-1]
    return ((chunk.double() * taper).sum(-1, keepdim=True) / taper.double().sum()).float()


def level_of(signal: Tensor, jointly: bool = False) -> Tensor:
    """Return the (row, 1) RMS of (row, time), or with `jointly` the (1, 1) RMS of all rows."""
    return signal.square().mean((0, 1) if jointly else 1, keepdim=True).sqrt().clamp(min=1e-12)


def principal_axes(chunk: Tensor) -> Tensor:
    """Return the (channel, axis) orthonormal directions of (channel, time), the strongest first.

    A plain downmix would lose what is in opposite phase, and separating each channel alone would
    let a stochastic solver tear a centred source apart. An axis is left out only if it is a
    negligible part of every channel, so a quiet channel counts as much as a loud one.
    """
    if len(chunk) == 1:
        return chunk.new_ones(1, 1)
    covariance = (chunk @ chunk.T).cpu().double()
    power, axes = torch.linalg.eigh(covariance)
    floor = SILENT * float(power[-1])
    shares = axes.square() * power / covariance.diagonal().clamp(min=floor)[:, None]
    axes = axes[:, (shares.amax(0) > WEAKEST) & (power > floor)].flip(1)
    largest = axes.gather(0, axes.abs().argmax(0, keepdim=True))
    return (axes * largest.sign()).to(chunk)


def without_offset(blocks: Iterable[Tensor], sample_rate: int) -> Iterator[Tensor]:
    """Take each chunk's offset out of (channel, time) blocks."""
    size = CHUNK_SECONDS * sample_rate
    return overlap_add(blocks, lambda chunk: chunk - offset_of(chunk), size, size // 8)


def strongest_axis(blocks: Iterable[Tensor], sample_rate: int) -> Iterator[Tensor]:
    """Map (channel, time) blocks without offset to (time,), along each chunk's first axis.

    Equal channels give what one of them holds.
    """
    axis: Tensor | None = None

    def project(chunk: Tensor) -> Tensor:
        nonlocal axis
        axes = principal_axes(chunk)
        if not axes.numel():
            return chunk[0]
        # An axis has no sign of its own, and opposite ones would cancel where chunks overlap.
        axis = -axes[:, 0] if axis is not None and axis @ axes[:, 0] < 0 else axes[:, 0]
        return axis @ chunk / len(chunk) ** 0.5

    size = CHUNK_SECONDS * sample_rate
    return overlap_add(blocks, project, size, size // 8)
