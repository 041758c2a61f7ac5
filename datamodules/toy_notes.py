"""Generated piano-like notes and chords, for trying note dictionaries without a corpus."""

from dataclasses import dataclass

import numpy as np

from datamodules.notes.annotated import AnnotatedAudio, Passage
from datamodules.notes.frames import FrameBank, NoteData
from priorsep.data import FixedItems
from priorsep.errors import UserError
from priorsep.runtime.seeding import derive_seed
from priorsep.transcription.notes import Note, pitch_of

SECONDS = 0.5
TAKES = {"train": 4, "validation": 1}


@dataclass(frozen=True)
class Tones:
    """Decaying harmonic tones whose partials' strengths depend on `seed`."""

    pitches: tuple[int, ...]
    sample_rate: int
    seed: int

    def read(self, start: int, length: int) -> np.ndarray:
        """Return float32 (length,) samples from `start`."""
        time = np.arange(start, start + length) / self.sample_rate
        orders = np.arange(1, 7)
        hertz = 440 * 2 ** ((np.array(self.pitches)[:, None] - 69) / 12) * orders
        strengths = np.random.default_rng(self.seed).uniform(0.3, 1, hertz.shape) / orders
        strengths *= 0.05 * (hertz < self.sample_rate / 2)
        partials = np.sin(2 * np.pi * hertz.reshape(-1, 1) * time)
        return (strengths.flatten() @ partials * np.exp(-3 * time) * (time >= 0)).astype(np.float32)


class ToyNotesData(NoteData):
    """Trains on single tones and tests on sequences of four two-note chords."""

    def frame_bank(self, split: str, pitch: int) -> FrameBank:
        seeds = [derive_seed(split, pitch, take) for take in range(TAKES[split])]
        frames = int(SECONDS * self.sample_rate / self.hop)
        return FrameBank(
            [(f"{pitch}", Tones((pitch,), self.sample_rate, s), 1, frames) for s in seeds]
        )

    def test_set(self) -> FixedItems:
        pitches = [pitch_of(name) for name in self.sources]
        rng = np.random.default_rng(0 if self.test_split == "test" else 1)
        if self.test_length is not None:
            raise UserError("data.test_length does not apply to four chords; leave it out")

        def chord() -> Passage:
            played = tuple(rng.choice(pitches, 2, replace=False).tolist())
            tones = Tones(played, self.sample_rate, int(rng.integers(2**31)))
            return tones, [Note(0, SECONDS, pitch) for pitch in played], 0, SECONDS

        items = {f"{item:04d}": [chord() for _ in range(4)] for item in range(self.test_items or 3)}
        return AnnotatedAudio(items, pitches, self.sample_rate, self.hop)
