"""Turning decoded frames, whose format may change on the way, into blocks of one format."""

from collections.abc import Iterable, Iterator

import av
import numpy as np

from priorsep.audio.decoding import Hole
from priorsep.audio.speakers import are_known, in_order


def _names(layout: av.AudioLayout) -> list[str]:
    return [channel.name for channel in layout.channels]


def speakers_of(layout: av.AudioLayout) -> tuple[str, ...]:
    """Return a layout's speakers in our order, or none if it does not name them all."""
    return in_order(_names(layout)) if are_known(_names(layout)) else ()


class _Run:
    """Converts frames of one format. Collecting them first saves a call for each small frame."""

    def __init__(self, first: av.AudioFrame, rate: int, layout: av.AudioLayout, size: int) -> None:
        self.key = first.sample_rate, first.format.name, first.layout
        self.size = max(1, min(size, size * first.sample_rate // rate))
        both_named = speakers_of(layout) and speakers_of(first.layout)
        if first.layout.nb_channels == layout.nb_channels and not both_named:
            layout = first.layout
        names = _names(layout)
        self.order = [names.index(speaker) for speaker in speakers_of(layout)]
        self.queue = av.AudioFifo()
        self.resampler = av.AudioResampler("fltp", layout, rate, threads=1)

    def _convert(self, frame: av.AudioFrame | None) -> Iterator[np.ndarray]:
        for converted in self.resampler.resample(frame):
            if converted is not None:
                samples = converted.to_ndarray()
                yield samples if self.order == sorted(self.order) else samples[self.order]

    def ready(self) -> Iterator[np.ndarray]:
        while frame := self.queue.read(self.size):
            yield from self._convert(frame)

    def rest(self) -> Iterator[np.ndarray]:
        if frame := self.queue.read():
            yield from self._convert(frame)
        yield from self._convert(None)


class Converter:
    """Gives float32 (channel, time) blocks of `size` samples at one rate, for one set of speakers.

    Attributes:
        lost: The samples of silence that have stood in for damage so far.
        first_loss: The sample at which the first damage began, if there was any.
        is_estimate: Whether the length of any damage is only an estimate.
    """

    def __init__(self, rate: int, layout: av.AudioLayout, size: int) -> None:
        self.rate = rate
        self.layout = layout
        self.size = size
        self.lost = 0
        self.is_estimate = False
        self._done = 0
        self.first_loss: int | None = None

    def _silence(self, hole: Hole) -> Iterator[np.ndarray]:
        count = round(hole.seconds * self.rate)
        self.lost += count * hole.is_damage
        self.is_estimate |= hole.is_estimate
        if hole.is_damage and self.first_loss is None:
            self.first_loss = self._done
        for start in range(0, count, self.size):
            yield np.zeros((self.layout.nb_channels, min(self.size, count - start)), np.float32)

    def _arrays(self, pieces: Iterable[av.AudioFrame | Hole]) -> Iterator[np.ndarray]:
        run = None
        for piece in pieces:
            if isinstance(piece, Hole):
                yield from run.rest() if run else ()
                yield from self._silence(piece)
                run = None
                continue
            if run is None or run.key != (piece.sample_rate, piece.format.name, piece.layout):
                yield from run.rest() if run else ()
                run = _Run(piece, self.rate, self.layout, self.size)
            piece.pts = None  # The queue would insist on timestamps without gaps.
            run.queue.write(piece)
            if run.queue.samples >= run.size:
                yield from run.ready()
        yield from run.rest() if run else ()

    def blocks(self, pieces: Iterable[av.AudioFrame | Hole]) -> Iterator[np.ndarray]:
        """Yield the blocks; the last may be shorter."""
        held = None
        for samples in self._arrays(pieces):
            self._done += samples.shape[1]
            held = samples if held is None else np.concatenate([held, samples], 1)
            while held is not None and held.shape[1] >= self.size:
                yield np.ascontiguousarray(held[:, : self.size])
                held = held[:, self.size :] if held.shape[1] > self.size else None
        if held is not None:
            yield np.ascontiguousarray(held)
