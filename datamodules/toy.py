"""ToyData: the four oscillators of Frank (2020), generated on the fly."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from datamodules.base import SourceData
from datamodules.batches.crops import Bank
from priorsep.errors import check_range

#: One period of each waveform, as a function of the phase in [0, 1).
OSCILLATORS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "sine": lambda phase: np.sin(2 * np.pi * phase),
    "saw": lambda phase: 2 * phase - 1,
    "square": lambda phase: np.where(phase < 0.5, 1.0, -1.0),
    "triangle": lambda phase: 4 * np.abs(phase - 0.5) - 1,
}


@dataclass(frozen=True)
class Oscillator:
    """Steady tones with a random phase and an amplitude in [0.8, 1].

    The pitch is uniform between two piano keys and is not rounded to a key, so no test item
    repeats a training item's pitch.
    """

    name: str
    sample_rate: int
    keys: tuple[int, int]

    def draw(self, length: int, rng: np.random.Generator) -> tuple[np.ndarray, str]:
        """Return float32 (1, length) audio and a label with its frequency."""
        frequency = 440 * 2 ** ((rng.uniform(*self.keys) - 49) / 12)
        phase = (rng.random() + frequency / self.sample_rate * np.arange(length)) % 1
        tone = rng.uniform(0.8, 1.0) * OSCILLATORS[self.name](phase)
        return tone[None].astype(np.float32), f"{self.name} {frequency:.1f} Hz"


class ToyData(SourceData):
    """Sine, saw, square and triangle waves. A mixture is their mean.

    Args:
        sample_rate: In Hz.
        lowest_key: Lowest pitch as a piano key; 1 is 27.5 Hz and 49 is 440 Hz.
        highest_key: Highest pitch. The thesis's program stops at 65, its text at 88.
    """

    def __init__(
        self, sample_rate: int = 14700, lowest_key: int = 1, highest_key: int = 65, **kwargs: Any
    ) -> None:
        super().__init__(sample_rate=sample_rate, **kwargs)
        check_range(1, 88, highest_key=highest_key)
        check_range(1, highest_key, lowest_key=lowest_key)
        self.keys = (lowest_key, highest_key)

    def available_sources(self) -> Sequence[str]:
        return list(OSCILLATORS)

    def banks(self, split: str, sources: Sequence[str]) -> list[Bank]:
        return [Oscillator(name, self.sample_rate, self.keys) for name in sources]

    def weights(self, sources: Sequence[str]) -> list[float]:
        return [1 / len(sources)] * len(sources)
