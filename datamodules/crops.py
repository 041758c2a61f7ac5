"""Drawing random crops from recordings, past their silences."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from datamodules.cache import FRAME, Recording


class Bank(Protocol):
    """A source of crops."""

    def draw(self, length: int, rng: np.random.Generator) -> tuple[np.ndarray, str]:
        """Return float32 (layer, length) audio and a label that says where it comes from."""


class Track(NamedTuple):
    """Aligned recordings, of which samples `start` to `stop` may be used. None is silence."""

    name: str
    layers: tuple[Recording | None, ...]
    start: int
    stop: int

    def read(self, start: int, length: int) -> np.ndarray:
        """Return (layer, length) samples."""
        silence = np.zeros(length, np.float32)
        return np.stack([layer.read(start, length) if layer else silence for layer in self.layers])

    def loudness(self) -> np.ndarray:
        """Return the loudest layer's RMS in each frame from `start`; zero means silence."""
        first, stop = self.start // FRAME, -(-self.stop // FRAME)
        loudest = np.zeros(stop - first, np.float32)
        for layer in filter(None, self.layers):
            rms = layer.loudness()[first:stop]
            loudest[: len(rms)] = np.maximum(loudest[: len(rms)], rms)
        return loudest


class TrackBank:
    """Crops of tracks, each track as likely as the sound in it is long.

    A track shorter than the crop is continued by another, which suits single utterances.

    Args:
        tracks: At least one must have sound.
        level_db: If set, each track is scaled so that its sounding part has this RMS in dBFS.
    """

    def __init__(self, tracks: Sequence[Track], level_db: float | None = None) -> None:
        self.tracks, self.gains, frames = list(tracks), [], []
        for track in self.tracks:
            sounding = (rms := track.loudness())[rms > 0]
            frames.append(len(sounding))
            normalise = level_db is not None and len(sounding)
            level = 10 ** ((level_db or 0) / 20)
            self.gains.append(level / float(np.sqrt(np.mean(sounding**2))) if normalise else 1.0)
        self.ends = np.cumsum(frames)

    def __bool__(self) -> bool:
        return bool(len(self.ends) and self.ends[-1])

    @staticmethod
    def _place(track: Track, length: int, rng: np.random.Generator) -> tuple[int, int]:
        """Return the start and size of a piece that is at least half sound, if one turns up."""
        sounding = np.flatnonzero(track.loudness()) + track.start // FRAME
        first = max(track.start, int(sounding[0]) * FRAME)
        stop = min(track.stop, (int(sounding[-1]) + 1) * FRAME)
        if stop - first <= length:
            return first, stop - first
        centres = (rng.choice(sounding, 8) + rng.random(8)) * FRAME
        starts = np.clip(centres - length / 2, first, stop - length).astype(np.int64)
        counts = np.diff(
            np.searchsorted(sounding, np.stack([starts, starts + length]) // FRAME), axis=0
        )
        return int(starts[np.argmax(np.minimum(counts[0] * FRAME, length / 2))]), length

    def draw(self, length: int, rng: np.random.Generator) -> tuple[np.ndarray, str]:
        """Return float32 (layer, length) audio, and the track and sample at which it starts."""
        pieces, labels = [], []
        while length > 0:
            index = int(np.searchsorted(self.ends, rng.integers(self.ends[-1]), "right"))
            track = self.tracks[index]
            start, size = self._place(track, length, rng)
            pieces.append(self.gains[index] * track.read(start, size))
            labels.append(f"{track.name}@{start}")
            length -= size
        return np.concatenate(pieces, 1), ",".join(labels[:3])
