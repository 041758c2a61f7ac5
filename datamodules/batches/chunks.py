"""Choosing test chunks in which every source sounds."""

from collections.abc import Iterator

import numpy as np

from datamodules.batches.crops import Track
from datamodules.caching.audio import FRAME
from priorsep.runtime.seeding import derive_seed

LEAST_SOUND = 0.25  # Of a chunk, for each source. Drums are silent between their hits.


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
