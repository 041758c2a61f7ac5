"""Tracks: the aligned, decoded recordings of a catalog's items."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from datamodules.caching.audio import FRAME, AudioCache, Recording
from datamodules.scanning.catalog import Item
from priorsep.audio.reading import AudioError
from priorsep.runtime.seeding import derive_seed

log = logging.getLogger("priorsep")
LEAST_SOUND = 0.25  # Of a chunk, for each source. Drums are silent between their hits.


class Track(NamedTuple):
    """Aligned recordings, of which samples `start` to `stop` may be used. None is silence.

    `whole` names the track that this one was cut from.
    """

    name: str
    layers: tuple[Recording | None, ...]
    start: int
    stop: int
    whole: str | None = None

    def read(self, start: int, length: int) -> np.ndarray:
        """Return (layer, length) samples."""
        if len(self.layers) == 1 and self.layers[0]:
            return self.layers[0].read(start, length)[None]
        silence = np.zeros(length, np.float32)
        return np.stack([layer.read(start, length) if layer else silence for layer in self.layers])

    def loudness(self) -> np.ndarray:
        """Return the loudest layer's RMS in each frame from `start`; zero means silence."""
        first = self.start // FRAME
        stop = -(-self.stop // FRAME)
        loudest = np.zeros(stop - first, np.float32)
        for layer in filter(None, self.layers):
            rms = layer.loudness()[first:stop]
            loudest[: len(rms)] = np.maximum(loudest[: len(rms)], rms)
        return loudest


def load_tracks(
    caches: Sequence[AudioCache], items: Sequence[Item], sources: Sequence[str]
) -> list[Track]:
    """Decode the items, and name and skip those that cannot be read.

    Each source gets a layer from each of the `caches`, one a channel. The item's own mixture, if it
    has one, follows them.
    """
    clips = [
        [item.stems.get(name, ()) for name in sources] + [item.mixture] * bool(item.mixture)
        for item in items
    ]
    loaded = [cache.load_all(clip for row in clips for clip in row if clip) for cache in caches]
    tracks = []
    for item, row in zip(items, clips, strict=True):
        results = [channel.get(clip) for clip in row for channel in loaded]
        if errors := [result for result in results if isinstance(result, AudioError)]:
            log.warning("Skipped %s", errors[0])
            continue
        layers = tuple(result if isinstance(result, Recording) else None for result in results)
        if any(layer.cancels for layer in layers if layer):
            log.info("%s has channels in opposite phase, so its left one is used", item.name)
            tracks += load_tracks([replace(caches[0], channel=0)], [item], sources)
            continue
        length = max(layer.length for layer in layers if layer)
        start, stop = (round(share * length) for share in item.span)
        if start < stop:
            tracks.append(Track(item.name, layers, start, stop))
    return tracks


def _sounding_frames(track: Track, sources: int, channels: int) -> Iterator[np.ndarray]:
    """Yield for each source whether it sounds in each frame from the track's start."""
    for first in range(0, sources * channels, channels):
        yield track._replace(layers=track.layers[first : first + channels]).loudness() > 0


def sounding_chunks(
    track: Track, sources: int, channels: int, length: int, count: int
) -> list[Track]:
    """Return up to `count` of the track's consecutive chunks of `length` samples.

    They are drawn from those in which all sources sound, and depend on the track alone.
    """
    sounding = np.stack(list(_sounding_frames(track, sources, channels)))
    chunks = []
    for number, start in enumerate(range(track.start, track.stop - length + 1, length)):
        first = start // FRAME - track.start // FRAME
        if sounding[:, first : first + max(1, length // FRAME)].mean(1).min() >= LEAST_SOUND:
            name = f"{track.name}-{number:03d}"
            chunks.append(Track(name, track.layers, start, start + length, track.name))
    order = np.random.default_rng(derive_seed("chunks", track.name)).permutation(len(chunks))
    return [chunks[index] for index in sorted(order[:count])]
