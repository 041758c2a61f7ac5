"""The DataModule base for note dictionaries: each note is a source, and a crop is one window."""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from itertools import accumulate
from typing import Any

import numpy as np
import torch

from datamodules.base import SourceData
from datamodules.batches.crops import Bank
from datamodules.notes.annotated import Readable
from priorsep.errors import check_range
from priorsep.transcription.notes import note_name, pitch_of

HELD_SAMPLES = 2**20  # A note with no more than this stays in memory, as a batch reads hundreds.


class FrameBank:
    """The windows of one note, on the STFT's grid.

    Args:
        spans: A name, a recording, and the first and the after-last frame in which the note sounds.
    """

    def __init__(self, spans: Sequence[tuple[str, Readable, int, int]]) -> None:
        self.spans = spans
        self.ends = list(accumulate(stop - first for *_, first, stop in spans))
        self._held: dict[tuple[int, int], np.ndarray] = {}

    def __len__(self) -> int:
        return int(self.ends[-1]) if self.spans else 0

    def window(self, index: int, length: int) -> tuple[np.ndarray, str]:
        """Return frame `index` as (1, length) audio, and its label. The hop is half the length."""
        span = bisect_right(self.ends, index)
        name, recording, first, stop = self.spans[span]
        frame = stop - (self.ends[span] - index)
        hop = length // 2
        if len(self) * hop > HELD_SAMPLES:
            return recording.read((frame - 1) * hop, length)[None], f"{name}@{frame}"
        if (audio := self._held.get((span, length))) is None:
            audio = recording.read((first - 1) * hop, (stop - first - 1) * hop + length)[None]
            self._held[span, length] = audio
        start = (frame - first) * hop
        return audio[:, start : start + length], f"{name}@{frame}"

    def draw(self, length: int, rng: np.random.Generator) -> tuple[np.ndarray, str]:
        return self.window(int(rng.integers(len(self))), length)


class NoteData(SourceData):
    """An example holds one window of every note, so a batch has batch_size × notes frames.

    Args:
        lowest_note: Such as C2.
        highest_note: Such as B6.
        sample_rate: In Hz.
        crop_length: The STFT's window in samples.
    """

    def __init__(
        self,
        lowest_note: str = "C2",
        highest_note: str = "B6",
        sample_rate: int = 16000,
        crop_length: int = 1024,
        **kwargs: Any,
    ) -> None:
        super().__init__(sample_rate=sample_rate, crop_length=crop_length, **kwargs)
        self._require_mono("a note dictionary")
        self.pitches = range(pitch_of(lowest_note), pitch_of(highest_note) + 1)
        check_range(2, 128, number_of_notes=len(self.pitches))
        self.hop = crop_length // 2

    def frame_bank(self, split: str, pitch: int) -> FrameBank:
        """Return a note's frames in the training or the validation split."""
        raise NotImplementedError

    def available_sources(self) -> Sequence[str]:
        return [note_name(pitch) for pitch in self.pitches]

    def banks(self, split: str, sources: Sequence[str]) -> list[Bank]:
        return [self.frame_bank(split, pitch_of(name)) for name in sources]

    def all_windows(self) -> Iterator[torch.Tensor]:
        """Yield each note's training and validation windows, (frame, window): NMF's dictionary.

        A test on the validation split gets the training windows alone.
        """
        splits = ["train", "validation"] if self.test_split == "test" else ["train"]
        for name in self.sources:
            banks = [self.frame_bank(split, pitch_of(name)) for split in splits]
            windows = [
                bank.window(i, self.crop_length)[0] for bank in banks for i in range(len(bank))
            ]
            yield torch.from_numpy(np.concatenate(windows))
