"""Drawing random crops from recordings, past their silences."""

from bisect import bisect_right
from collections.abc import Sequence
from itertools import accumulate
from typing import Protocol

import numpy as np

from datamodules.batches.tracks import Track
from datamodules.caching.audio import FRAME


class Bank(Protocol):
    """A source of crops."""

    def draw(self, length: int, rng: np.random.Generator) -> tuple[np.ndarray, str]:
        """Return float32 (layer, length) audio and a label that says where it comes from."""


class _Stretches:
    """The sounding frames of a track, kept as runs so that a large corpus takes little memory."""

    def __init__(self, sounding: np.ndarray, first_frame: int) -> None:
        edges = np.flatnonzero(np.diff(sounding, prepend=False, append=False)) + first_frame
        self.starts = edges[::2].tolist()
        self.stops = edges[1::2].tolist()
        self.counts = [0, *np.cumsum(edges[1::2] - edges[::2]).tolist()]

    def frame(self, number: int) -> int:
        """Return the frame that has `number` sounding ones before it."""
        run = bisect_right(self.counts, number) - 1
        return self.starts[run] + number - self.counts[run]

    def before(self, frame: int) -> int:
        """Count the sounding frames before one, which is not ahead of them all."""
        run = bisect_right(self.starts, frame) - 1
        return self.counts[run] + min(frame, self.stops[run]) - self.starts[run]


class TrackBank:
    """Crops of tracks, each track as likely as the sound in it is long.

    A track shorter than the crop is continued by another, which suits single utterances.

    Args:
        tracks: At least one must have sound.
        level_db: If set, each track is scaled so that its sounding part has this RMS in dBFS.
        loop: A short track is repeated instead.
    """

    def __init__(
        self, tracks: Sequence[Track], level_db: float | None = None, loop: bool = False
    ) -> None:
        self.loop = loop
        self.tracks = list(tracks)
        self.gains = []
        self.stretches = []
        frames = []
        for track in self.tracks:
            sounding = (rms := track.loudness())[rms > 0]
            frames.append(len(sounding))
            self.stretches.append(_Stretches(rms > 0, track.start // FRAME))
            normalise = level_db is not None and len(sounding)
            level = 10 ** ((level_db or 0) / 20)
            self.gains.append(level / float(np.sqrt(np.mean(sounding**2))) if normalise else 1.0)
        self.ends = list(accumulate(frames))

    def __bool__(self) -> bool:
        return bool(len(self.ends) and self.ends[-1])

    def silent(self) -> list[str]:
        """Return the names of the tracks that give no crop."""
        pairs = zip(self.tracks, self.stretches, strict=True)
        return [track.name for track, sound in pairs if not sound.starts]

    def _place(self, index: int, length: int, rng: np.random.Generator) -> tuple[int, int]:
        """Return the start and size of a piece that is at least half sound, if one turns up."""
        track = self.tracks[index]
        sound = self.stretches[index]
        first = max(track.start, sound.starts[0] * FRAME)
        stop = min(track.stop, sound.stops[-1] * FRAME)
        if stop - first <= length:
            return first, stop - first
        tries = zip(rng.integers(sound.counts[-1], size=8).tolist(), rng.random(8), strict=True)
        best = first
        most = -1
        for number, within in tries:
            centre = (sound.frame(number) + within) * FRAME
            start = int(min(max(centre - length / 2, first), stop - length))
            count = sound.before((start + length) // FRAME) - sound.before(start // FRAME)
            if count * FRAME >= length / 2:
                return start, length
            if count > most:
                best = start
                most = count
        return best, length

    def draw(self, length: int, rng: np.random.Generator) -> tuple[np.ndarray, str]:
        """Return float32 (layer, length) audio, and the track and sample at which it starts."""
        pieces = []
        labels = []
        while length > 0:
            index = bisect_right(self.ends, rng.integers(self.ends[-1]))
            track = self.tracks[index]
            start, size = self._place(index, length, rng)
            piece = self.gains[index] * track.read(start, size)
            if self.loop:
                piece = np.pad(piece, [(0, 0), (0, length - size)], "wrap")
            pieces.append(piece)
            labels.append(f"{track.name}@{start}")
            length -= piece.shape[1]
        return np.concatenate(pieces, 1), ",".join(labels[:3])
