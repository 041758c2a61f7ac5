"""Banks that are made of other banks."""

from collections.abc import Sequence

import numpy as np
from numpy.random import Generator

from datamodules.batches.crops import Bank

MEASURED_CROPS = 64
MEASURED_LENGTH = 2**14
PRESENCE = 0.8  # Probability that a part of a blend sounds.


class UnitLevel:
    """A bank, scaled by the one factor that gives its crops unit RMS on average."""

    def __init__(self, bank: Bank) -> None:
        rng = np.random.default_rng(0)
        crops = [bank.draw(MEASURED_LENGTH, rng)[0] for _ in range(MEASURED_CROPS)]
        self.bank = bank
        self.gain = 1 / (float(np.sqrt(np.mean(np.square(crops)))) + 1e-9)

    def draw(self, length: int, rng: Generator) -> tuple[np.ndarray, str]:
        """Return float32 (layer, length) audio and its label."""
        audio, label = self.bank.draw(length, rng)
        return self.gain * audio, label


class Blend:
    """Sums of one or more of `parts`, or with probability `share` a crop of `alternative`."""

    def __init__(self, parts: Sequence[Bank], alternative: Bank, share: float) -> None:
        self.parts = parts
        self.alternative = alternative
        self.share = share

    def draw(self, length: int, rng: Generator) -> tuple[np.ndarray, str]:
        """Return float32 (layer, length) audio and its parts' labels."""
        if rng.random() < self.share:
            return self.alternative.draw(length, rng)
        present = [part for part in self.parts if rng.random() < PRESENCE]
        present = present or [self.parts[int(rng.integers(len(self.parts)))]]
        crops, labels = zip(*(part.draw(length, rng) for part in present), strict=True)
        return np.sum(crops, 0), " + ".join(labels)
