"""Stereo crops, in which each source has two successive layers: left, then right."""

import numpy as np
from scipy import signal

from datamodules.batches.augmentation import Augmentation
from datamodules.batches.crops import Bank

SIDE_DB = (-20.0, 0.0)  # Of a widened source, against its middle.
WIDENER_SECONDS = 0.02
DOUBLE_DELAY_SECONDS = (0.008, 0.04)
DOUBLE_DRIFT_SECONDS = 0.003  # Over a quarter of a second, which detunes by up to 20 cents.


def set_apart(sources: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Move each of (source, 2, time) to one of two or three places, at most as wide as it was.

    The places are left, right and centre, as on early stereo records, or any angle between the
    channels. Half of those angles are in opposite phase.
    """
    count = rng.integers(2, 4)
    places = np.array([0, np.pi / 2, np.pi / 4])[:count]
    if rng.random() < 0.6:
        places = rng.uniform(0, np.pi, count)
    angles = places[rng.permutation(np.resize(rng.permutation(count), len(sources)))]
    along = np.stack([np.cos(angles), np.sin(angles)], 1)[..., None]
    across = np.stack([np.sin(angles), -np.cos(angles)], 1)[..., None]
    left, right = sources[:, :1], sources[:, 1:]
    width = rng.uniform() if rng.random() < 0.4 else 0.0
    return (along * (left + right) + width * across * (left - right)) / np.sqrt(2)


class BothSides:
    """A mono bank, with each layer on both channels."""

    def __init__(self, bank: Bank) -> None:
        self.bank = bank

    def draw(self, length: int, rng: np.random.Generator) -> tuple[np.ndarray, str]:
        """Return float32 (2·layer, length) audio and its label."""
        audio, label = self.bank.draw(length, rng)
        return audio.repeat(2, 0), label


class PlacedBank:
    """A stereo bank whose sources each get a width, a double and a place, and keep their power."""

    def __init__(self, bank: Bank, settings: Augmentation, sample_rate: int) -> None:
        self.bank = bank
        self.settings = settings
        self.rate = sample_rate

    def _widened(self, pair: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Add a copy of the middle, with its phases scrambled, in opposite phase on both sides."""
        burst = rng.standard_normal(round(WIDENER_SECONDS * self.rate), np.float32)
        burst *= 10 ** (rng.uniform(*SIDE_DB) / 20) / np.linalg.norm(burst)
        side = signal.oaconvolve(pair.mean(0), burst, "same")
        return pair + np.stack([side, -side])

    def _doubled(self, pair: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Put a late and wavering copy on one side, as of a part that was played twice."""
        time = np.arange(pair.shape[1]) / self.rate
        knots = np.arange(0, time[-1] + 0.25, 0.25)
        drift = np.interp(time, knots, rng.uniform(0, DOUBLE_DRIFT_SECONDS, len(knots)))
        delay = rng.uniform(*DOUBLE_DELAY_SECONDS) + drift
        side = rng.integers(2)
        copy = np.interp(time - delay, time, pair[side], left=0)
        angle = rng.uniform(np.pi / 4, np.pi / 2)
        doubled = pair.copy()
        doubled[side] = np.cos(angle) * pair[side] + np.sin(angle) * copy
        return doubled

    def _placed(self, pair: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Map one source's (2, time) to the same. Places near the centre are the likeliest."""
        power = np.square(pair).sum()
        if rng.random() < self.settings.width:
            pair = self._widened(pair, rng)
        if rng.random() < self.settings.doubling:
            pair = self._doubled(pair, rng)
        angle = np.pi / 4 * (1 + self.settings.place * rng.uniform(-1, 1) ** 3)
        pair = pair * np.array([[np.cos(angle)], [np.sin(angle)]], np.float32)
        return pair * np.sqrt(power / (np.square(pair).sum() + 1e-30))

    def draw(self, length: int, rng: np.random.Generator) -> tuple[np.ndarray, str]:
        """Return float32 (2·source, length) audio and its label."""
        audio, label = self.bank.draw(length, rng)
        pairs = [self._placed(pair, rng) for pair in audio.reshape(-1, 2, length)]
        return np.concatenate(pairs, dtype=np.float32), label
