"""Test items for transcription: audio with its notes, and chords mixed from single notes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
import torch

from priorsep.data import Batch, FixedItems
from priorsep.runtime.seeding import derive_seed
from priorsep.transcription.notes import Note, piano_roll


class Readable(Protocol):
    """Mono audio."""

    def read(self, start: int, length: int) -> np.ndarray:
        """Return float32 (length,) samples from `start`."""


#: A recording, its notes, and the first and last second to use.
Passage = tuple[Readable, Sequence[Note], float, float]


class AnnotatedAudio(FixedItems):
    """Each item joins passages, cut at whole frames.

    A batch has `mixture` (1, time), `roll` (1, pitch, time/hop + 1) and `notes` (1, note, 4).
    Notes outside `pitches` are left out.
    """

    def __init__(
        self, items: dict[str, list[Passage]], pitches: Sequence[int], sample_rate: int, hop: int
    ) -> None:
        self.items = items
        self.pitches = pitches
        self.sample_rate = sample_rate
        self.hop = hop

    def __len__(self) -> int:
        return len(self.items)

    def names(self) -> list[str]:
        return list(self.items)

    def __getitem__(self, index: int) -> Batch:
        name = list(self.items)[index]
        rate = self.sample_rate / self.hop
        audio = []
        notes = []
        frames = 0
        for recording, played, start, stop in self.items[name]:
            first = round(start * rate)
            count = max(1, round((stop - start) * rate))
            audio.append(recording.read(first * self.hop, count * self.hop))
            for note in played:
                onset, offset = (min(max(time * rate - first, 0), count) for time in note[:2])
                if note.pitch in self.pitches and onset < offset:
                    notes.append(
                        Note((frames + onset) / rate, (frames + offset) / rate, note.pitch)
                    )
            frames += count
        return {
            "id": [name],
            "length": frames * self.hop,
            "mixture": torch.from_numpy(np.concatenate(audio))[None],
            "roll": piano_roll(notes, self.pitches, frames + 1, rate)[None],
            "notes": torch.tensor(notes, dtype=torch.float64).reshape(1, -1, 4),
            "seed": derive_seed("test", name),
        }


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
