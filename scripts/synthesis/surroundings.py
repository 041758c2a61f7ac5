"""What else is heard in a room with a piano: people, and the things that they handle."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.random import Generator
from scipy import signal

from priorsep.audio.reading import read_audio
from scripts.synthesis.microphones import capture, noise

SPEEDS = 20  # A voice's speed is a multiple of one part in so many.


def _talk(voices: Sequence[Path], length: int, rate: int, rng: Generator) -> np.ndarray:
    """Return (length,) of one to a dozen talkers, some as high as children."""
    sound = np.zeros(length)
    for _ in range(int(np.exp(rng.uniform(0, 2.6)))):
        voice, own_rate = read_audio(voices[int(rng.integers(len(voices)))])
        speed = int(SPEEDS * np.exp(rng.uniform(-0.2, 0.5)))
        talker = signal.resample_poly(voice.mean(0).numpy(), SPEEDS * rate, speed * own_rate)
        talker = np.resize(np.roll(talker, rng.integers(len(talker))), length)
        sound += 10 ** (rng.uniform(-12, 0) / 20) * talker / talker.std()
    return sound / sound.std()


def _clatter(length: int, rate: int, rng: Generator) -> np.ndarray:
    """Return (length,) of steps, knocks and clinks, whose modes are in no harmonic series."""
    sound = np.zeros(length)
    time = np.arange(rate // 2) / rate
    for _ in range(1 + rng.poisson(2 * length / rate)):
        modes = np.exp(rng.uniform(np.log(60), np.log(1200)) + rng.uniform(0, 1.8, (6, 1)))
        ring = np.sin(2 * np.pi * modes * time).mean(0) * np.exp(-rng.uniform(15, 120) * time)
        burst = noise(len(time), rate, rng) * np.exp(-rng.uniform(15, 200) * time)
        place = sound[rng.integers(length) :][: len(time)]
        place += 10 ** (rng.uniform(-20, 0) / 20) * (ring + rng.random() * burst)[: len(place)]
    return sound / sound.std()


def murmur(
    voices: Sequence[Path], halls: Sequence[np.ndarray], length: int, rate: int, rng: Generator
) -> np.ndarray:
    """Return (length,) of distant talk and clatter over a steady noise, at unit RMS."""
    talk, clatter, steady = 10 ** (rng.uniform([-12, -30, -25], 0) / 20)
    sound = talk * _talk(voices, length, rate, rng) + clatter * _clatter(length, rate, rng)
    sound = capture(sound, halls, rate, rng)
    if rng.random() < 0.5:  # From the far end of the room.
        sound = capture(sound, halls, rate, rng)
    sound = sound + steady * noise(length, rate, rng)
    return sound / sound.std()
