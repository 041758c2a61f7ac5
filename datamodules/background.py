"""Generated sound of no particular source, against which every contrastive model is trained.

Models combine only if they were trained against the same background, so a change to what this
file generates needs a new `BACKGROUND` number in `priorsep.models.contrastive`.
"""

from functools import cache, lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import torch
from filelock import FileLock
from numpy.random import Generator
from scipy import fft
from torch.utils.data import Dataset

from datamodules.crops import Bank
from datamodules.examples import Batch, Examples
from priorsep.files import atomic
from priorsep.models.contrastive import BACKGROUND
from priorsep.progress import track
from priorsep.seeding import derive_seed

VOICES = 1500
SECONDS = 4
CONTROL_RATE = 250  # In Hz, of envelopes and glides.
STEPS = SECONDS * CONTROL_RATE
PARTIALS = 40


def _between(low: float, high: float, rng: Generator) -> float:
    """Draw log-uniformly."""
    return float(low * (high / low) ** rng.random())


def _wander(hertz: float, rng: Generator) -> np.ndarray:
    """Return a smooth (STEPS,) curve of unit deviation that changes at up to about `hertz`."""
    spectrum = fft.rfft(rng.standard_normal(STEPS))
    curve = fft.irfft(spectrum / (1 + (np.arange(len(spectrum)) / (SECONDS * hertz)) ** 4), STEPS)
    return (curve - curve.mean()) / curve.std()


def _stretch(controls: np.ndarray, length: int) -> np.ndarray:
    """Interpolate (…, STEPS) linearly to (…, length)."""
    controls = controls.astype(np.float32)
    slopes = np.diff(controls, append=controls[..., -1:])
    ramp = np.linspace(0, 1, -(-length // STEPS), endpoint=False, dtype=np.float32)
    return (controls[..., None] + slopes[..., None] * ramp).reshape(*controls.shape[:-1], -1)[
        ..., :length
    ]


def _gate(hertz: float, threshold: float, rng: Generator) -> np.ndarray:
    """Return a (STEPS,) envelope that opens and shuts."""
    return np.clip(_between(1, 5, rng) * (_wander(hertz, rng) - threshold), 0, 1)


def _noise(length: int, rate: int, rng: Generator) -> np.ndarray:
    """Return unit noise around a random frequency."""
    octaves = np.log2((fft.rfftfreq(length, 1 / rate) + 10) / _between(50, rate / 2, rng))
    shape = np.exp(-np.abs(octaves) / rng.uniform(0.3, 2.5))
    noise = fft.irfft(fft.rfft(rng.standard_normal(length)) * shape, length)
    return noise / noise.std()


def _gliding(length: int, rate: int, rng: Generator) -> np.ndarray:
    """One harmonic tone with moving pitch and resonances, and hiss between its phrases."""
    pace, depth = _between(1.5, 7, rng), _between(0.03, 0.35, rng)
    octaves = depth * _wander(pace * rng.uniform(0.3, 1), rng)
    octaves += _between(0.002, 0.03, rng) * _wander(30, rng)
    pitch = _between(75, 400, rng) * 2**octaves
    hertz = pitch * np.arange(1, PARTIALS + 1)[:, None]
    decibels = -rng.uniform(4, 13) * np.log2(hertz / pitch)
    for centre in np.geomspace(400, 3500, 4) * np.exp(rng.normal(0, 0.25, 4)):
        moving = centre * 2 ** (rng.uniform(0, 0.5) * _wander(pace, rng))
        decibels += rng.uniform(5, 25) / (1 + ((hertz - moving) / (60 + 0.1 * moving)) ** 2)
    gains = 10 ** (decibels / 20) * (hertz < 0.48 * rate)
    gate = _gate(pace, rng.uniform(-0.8, 0.3), rng)
    gains *= gate * 10 ** (0.2 * _wander(pace, rng)) / (np.linalg.norm(gains, axis=0) + 1e-9)
    turns = (np.cumsum(_stretch(pitch, length), dtype=np.float64) / rate % 1).astype(np.float32)
    orders = np.arange(1, PARTIALS + 1, dtype=np.float32)[:, None]
    phases = rng.uniform(0, _between(0.1, 1, rng), (PARTIALS, 1)).astype(np.float32)
    sound = (_stretch(gains, length) * np.sin(2 * np.pi * (orders * turns + phases))).sum(0)
    for envelope in (gate * _between(0.005, 0.1, rng), (1 - gate) * _gate(pace, 0.5, rng) / 3):
        sound += _stretch(envelope, length) * _noise(length, rate, rng)
    return sound + _between(0.001, 0.05, rng) * _noise(length, rate, rng)


def _ringing(length: int, rate: int, rng: Generator) -> np.ndarray:
    """Overlapping tones of fixed pitch, each with an attack and a decay."""
    sound, orders = np.zeros(length, np.float32), np.arange(1, 17, dtype=np.float32)[:, None]
    centre, tilt, decay = _between(120, 700, rng), rng.uniform(0.7, 2.5), _between(0.3, 6, rng)
    attack, stiffness = _between(0.002, 0.04, rng), _between(1e-6, 3e-3, rng)
    chords = rng.integers(-rate // 2, length, int(_between(4, 24, rng)))
    for start in np.repeat(chords, rng.integers(1, 4, len(chords))).clip(0):
        time = np.arange(min(length - start, int(_between(0.2, 2.5, rng) * rate)), dtype="f") / rate
        hertz = centre * 2 ** rng.normal(0, 0.9) * orders * np.sqrt(1 + stiffness * orders**2)
        gains = orders**-tilt * np.exp(rng.normal(0, 0.7, orders.shape)) * (hertz < 0.48 * rate)
        phases = rng.uniform(0, 7, orders.shape).astype("f")
        waves = np.sin(2 * np.pi * hertz * time + phases) * np.exp(-decay * orders**0.5 * time)
        envelope = np.minimum(time / attack, 1) * np.minimum(time[::-1] / 0.1, 1)
        sound[start : start + len(time)] += (gains.T.astype("f") @ waves)[0] * envelope
    return sound


def _rattling(length: int, rate: int, rng: Generator) -> np.ndarray:
    """Bursts of noise, from clicks to a steady wash."""
    sound = np.zeros(length)
    for _ in range(rng.integers(1, 4)):
        hits = rng.random(STEPS) * (rng.random(STEPS) < _between(1, 8, rng) / CONTROL_RATE)
        tail = np.exp(-np.arange(STEPS) / (CONTROL_RATE * _between(0.01, 0.6, rng)))
        envelope = np.convolve(hits, tail)[:STEPS] + _between(0.001, 0.1, rng)
        sound += _stretch(envelope, length) * _noise(length, rate, rng)
    return sound


@lru_cache(2 * VOICES)
def _voice(split: str, number: int, rate: int) -> np.ndarray:
    rng = np.random.default_rng(derive_seed("background", split, number))
    kind = (_gliding, _ringing, _gliding, _ringing, _rattling)[number % 5]
    sound = kind(SECONDS * rate, rate, rng)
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
    """

    def __init__(self, split: str, sample_rate: int, folder: Path | None = None) -> None:
        self.split, self.sample_rate = split, sample_rate
        self.path = folder and folder / f"background-{BACKGROUND}-{split}-{sample_rate}.npy"
        if self.path and not self.path.exists():
            self._write(self.path)

    def _write(self, path: Path) -> None:
        path.parent.mkdir(parents=True, exist_ok=True)
        with FileLock(path.with_suffix(".lock")):
            if not path.exists():
                numbers = track(range(VOICES), "Generating the background")
                voices = [_voice.__wrapped__(self.split, n, self.sample_rate) for n in numbers]
                with atomic(path) as partial, partial.open("wb") as file:
                    np.save(file, voices)

    def voice(self, number: int) -> np.ndarray:
        """Return SECONDS of one voice at unit RMS."""
        if self.path:
            return _stored(self.path)[number]
        return _voice(self.split, number, self.sample_rate)

    def draw(self, length: int, rng: Generator) -> tuple[np.ndarray, str]:
        """Return float32 (1, length) audio and the voices' numbers."""
        numbers = rng.integers(VOICES, size=1 + (rng.random() < 0.25))
        audio = np.zeros(length, np.float32)
        for number in numbers:
            voice = self.voice(int(number))
            start = rng.integers(max(1, len(voice) - length))
            audio += np.resize(voice[start:], length)
        return audio[None] / len(numbers) ** 0.5, f"background {numbers}"


def _added(batch: Batch, bank: Bank, rng: Generator) -> Batch:
    audio = np.concatenate([bank.draw(batch["length"], rng)[0] for _ in batch["id"]])
    return batch | {"background": torch.from_numpy(audio)}


class WithBackground:
    """Adds `background`, (batch, time), to the batches of `examples`."""

    def __init__(self, examples: Examples, bank: Bank) -> None:
        self.examples, self.bank = examples, bank

    def draw(self, count: int, rng: Generator) -> Batch:
        """Return `count` examples."""
        return _added(self.examples.draw(count, rng), self.bank, rng)


class WithFixedBackground(Dataset[Batch]):
    """Adds `background` to test items, the same in every run."""

    def __init__(self, items: Any, bank: Bank) -> None:
        self.items, self.bank = items, bank

    def __len__(self) -> int:
        return len(self.items)

    def __getitem__(self, index: int) -> Batch:
        batch = self.items[index]
        return _added(batch, self.bank, np.random.default_rng(batch["seed"]))
