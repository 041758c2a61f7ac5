"""Generated sound of no particular source, against which every contrastive model is trained.

Models should be trained against the same background to combine, so what a version generates
never changes. A new one also raises `BACKGROUND` in `priorsep.models.contrastive`.
"""

from functools import cache, lru_cache
from pathlib import Path

import numpy as np
from numpy.random import Generator

from datamodules.generated.voices import SECONDS, gliding, rattling, ringing, struck
from priorsep.files import atomic
from priorsep.models.contrastive import BACKGROUND
from priorsep.runtime.locks import locked
from priorsep.runtime.progress import track
from priorsep.runtime.seeding import derive_seed

VOICES = 1500
#: The kinds of voice that each version takes in turn.
EDITIONS = {
    1: (gliding, ringing, gliding, ringing, rattling),
    2: (gliding, struck, gliding, ringing, rattling, gliding, struck, struck),
}


@lru_cache(2 * VOICES)
def _voice(split: str, number: int, rate: int, edition: int) -> np.ndarray:
    rng = np.random.default_rng(derive_seed("background", split, number))
    kinds = EDITIONS[edition]
    sound = kinds[number % len(kinds)](SECONDS * rate, rate, rng)
    return (sound / (sound.std() + 1e-9)).astype(np.float16)


@cache
def _stored(path: Path) -> np.ndarray:
    return np.load(path, mmap_mode="r")


class Background:
    """A bank of one or two voices at a time, at about unit RMS. Each split has its own.

    Args:
        split: Its name.
        sample_rate: In Hz.
        folder: Keep all voices in a file here, made now if it is missing. That suits a long run.
            Default: make each voice when it is first drawn.
        edition: The version of the generator, a key of `EDITIONS`.
    """

    def __init__(
        self, split: str, sample_rate: int, folder: Path | None = None, edition: int = BACKGROUND
    ) -> None:
        self.split = split
        self.sample_rate = sample_rate
        self.edition = edition
        self.path = folder and folder / f"background-{edition}-{split}-{sample_rate}.npy"
        if self.path and not self.path.exists():
            self._write(self.path)

    def _write(self, path: Path) -> None:
        path.parent.mkdir(parents=True, exist_ok=True)
        with locked(path.with_suffix(".lock")):
            if not path.exists():
                numbers = track(range(VOICES), "Generating the background")
                make = _voice.__wrapped__
                voices = [make(self.split, n, self.sample_rate, self.edition) for n in numbers]
                with atomic(path) as partial, partial.open("wb") as file:
                    np.save(file, voices)

    def voice(self, number: int) -> np.ndarray:
        """Return SECONDS of one voice at unit RMS."""
        if self.path:
            return _stored(self.path)[number]
        return _voice(self.split, number, self.sample_rate, self.edition)

    def draw(self, length: int, rng: Generator) -> tuple[np.ndarray, str]:
        """Return float32 (1, length) audio and the voices' numbers."""
        numbers = rng.integers(VOICES, size=1 + (rng.random() < 0.25))
        audio = np.zeros(length, np.float32)
        for number in numbers:
            voice = self.voice(int(number))
            start = rng.integers(max(1, len(voice) - length))
            audio += np.resize(voice[start:], length)
        return audio[None] / len(numbers) ** 0.5, f"background {numbers}"
