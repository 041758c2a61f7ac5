"""Chords that are mixed from recordings of single notes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from datamodules.notes.annotated import Passage, Readable
from priorsep.transcription.notes import Note

#: A recording, and the first and the after-last sample in which its one note sounds.
Take = tuple[Readable, int, int]


@dataclass(frozen=True)
class _Sum:
    takes: Sequence[Take]

    def read(self, start: int, length: int) -> np.ndarray:
        return np.sum([audio.read(first + start, length) for audio, first, _ in self.takes], 0)


def mixed_chords(
    takes: Mapping[int, Sequence[Take]], polyphony: int, count: int, sample_rate: int
) -> list[Passage]:
    """Return fixed random chords from the takes of each pitch; none if the pitches are too few."""
    pitches = [pitch for pitch, found in takes.items() if found]
    rng = np.random.default_rng(polyphony)
    chords: list[Passage] = []
    for _ in range(count if polyphony <= len(pitches) else 0):
        played = rng.choice(pitches, polyphony, replace=False).tolist()
        chosen = [takes[pitch][int(rng.integers(len(takes[pitch])))] for pitch in played]
        seconds = min(stop - first for _, first, stop in chosen) / sample_rate
        chords.append((_Sum(chosen), [Note(0, seconds, pitch) for pitch in played], 0, seconds))
    return chords
