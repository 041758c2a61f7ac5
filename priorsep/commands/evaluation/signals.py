"""Reading several files in step, at one rate and with one number of channels."""

from collections.abc import Iterable, Iterator, Mapping
from itertools import zip_longest
from typing import NamedTuple

import torch
from torch import Tensor

from priorsep.audio.reading import AudioFile
from priorsep.audio.resampling import resample_blocks
from priorsep.errors import UserError
from priorsep.metrics.blocks import evenly


class Format(NamedTuple):
    """A rate in Hz, and a number of channels."""

    rate: int
    channels: int


def format_of(files: Iterable[AudioFile]) -> Format:
    """Return the format that loses nothing of any of the files."""
    rates, channels = zip(*((file.sample_rate, file.channels) for file in files), strict=True)
    return Format(max(rates), max(channels))


def _converted(file: AudioFile, wanted: Format) -> Iterator[Tensor]:
    if 1 not in (file.channels, wanted.channels) and file.channels != wanted.channels:
        raise UserError(
            f"{file.path}: it has {file.channels} channels, not {wanted.channels}; convert it"
        )
    blocks = file.blocks()
    if file.channels > wanted.channels:
        blocks = (block.mean(0, keepdim=True) for block in blocks)
    if file.sample_rate != wanted.rate:
        blocks = resample_blocks(blocks, file.sample_rate, wanted.rate)
    return (block.expand(wanted.channels, -1) for block in blocks)


def in_step(
    files: Iterable[AudioFile], wanted: Format, size: int
) -> Iterator[Mapping[AudioFile, Tensor]]:
    """Yield each file's next (channel, `size`) samples: fewer at its end, and none after it."""
    streams = {file: evenly(_converted(file, wanted), size) for file in files}
    for blocks in zip_longest(*streams.values(), fillvalue=torch.zeros(wanted.channels, 0)):
        yield dict(zip(streams, blocks, strict=True))


def total(signals: list[Tensor], length: int) -> Tensor:
    """Add (channel, time) signals, each cut or padded to `length` samples.

    The sum is taken in float64, so that their order does not show in it.
    """
    if len(signals) == 1 and signals[0].shape[1] == length:
        return signals[0]
    result = torch.zeros(len(signals[0]), length, dtype=torch.float64)
    for signal in signals:
        result[:, : signal.shape[1]] += signal[:, :length]
    return result.float()
