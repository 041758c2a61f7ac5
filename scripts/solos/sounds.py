"""Mono float32 sounds at one rate, and the few operations that every maker of solos needs."""

from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import TypeVar

import numpy as np
from numpy.random import Generator
from scipy import signal

from priorsep.audio.reading import read_audio

RATE = 32000
SECONDS = 10
LENGTH = SECONDS * RATE
Sound = np.ndarray
Option = TypeVar("Option")


def load(path: Path, seconds: float | None = None) -> Sound:
    """Read a file, or its first `seconds`, as (time,) at `RATE`."""
    waveform, rate = read_audio(path)
    mono = waveform[:, : None if seconds is None else int(seconds * rate)].mean(0).numpy()
    return signal.resample_poly(mono, RATE, rate).astype(np.float32)


load_once = cache(load)


def pick(options: Sequence[Option], rng: Generator) -> Option:
    """Return one of `options`, each as likely."""
    return options[int(rng.integers(len(options)))]


def log_uniform(low: float, high: float, rng: Generator) -> float:
    """Draw a number whose logarithm is uniform."""
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def gain(low_db: float, high_db: float, rng: Generator) -> float:
    """Draw a factor between two levels in dB."""
    return float(10 ** (rng.uniform(low_db, high_db) / 20))


def unit(sound: Sound) -> Sound:
    """Scale to an RMS of one."""
    return (sound / (np.sqrt(np.mean(np.square(sound))) + 1e-12)).astype(np.float32)


def times(length: int) -> Sound:
    """Return the times of `length` samples, in seconds."""
    return np.arange(length, dtype=np.float32) / RATE


def wander(length: int, pace: float, rng: Generator) -> Sound:
    """Return (length,) of a random curve of about unit size that turns every `pace` points."""
    knots = rng.standard_normal(int(length / pace) + 2)
    return np.interp(np.arange(length) / pace, np.arange(len(knots)), knots).astype(np.float32)


def read_at(sound: Sound, positions: np.ndarray) -> Sound:
    """Return the sound at fractional sample `positions`, which are clipped to its ends."""
    positions = np.clip(positions, 0, len(sound) - 2)
    whole = positions.astype(np.int64)
    before = sound[whole]
    return before + (positions - whole).astype(np.float32) * (sound[whole + 1] - before)


def at_speed(sound: Sound, speed: float) -> Sound:
    """Play faster and higher by the factor `speed`."""
    return read_at(sound, np.arange(0, len(sound) - 1, speed))


def excerpt(sound: Sound, rng: Generator, length: int = LENGTH) -> Sound:
    """Return `length` samples from a random place, repeating a sound that is too short."""
    start = rng.integers(max(1, len(sound) - length))
    return np.resize(sound[start : start + length], length)


def add_at(track: Sound, sound: Sound, seconds: float) -> None:
    """Add `sound` into `track` at a time, as far as it fits."""
    place = track[max(0, int(seconds * RATE)) :][: len(sound)]
    place += sound[: len(place)]


def from_attack(sound: Sound) -> Sound:
    """Cut the silence before a sample, and fade its end."""
    start = int(np.argmax(np.abs(sound) > 0.03 * np.abs(sound).max()))
    sound = sound[max(0, start - 32) :]
    return sound * np.minimum(times(len(sound))[::-1] / 0.02, 1)
