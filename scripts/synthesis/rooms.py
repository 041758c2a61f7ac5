"""Room impulse responses, measured or simulated, without their direct sound."""

from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
from numpy.random import Generator
from scipy import signal

from priorsep.audio.reading import read_audio

LONGEST = 3.0  # Seconds of a measured response that are kept.
DIRECT = 0.004  # Seconds after its first sample in which the direct sound arrives.


def read_halls(paths: Iterable[Path], rate: int) -> list[np.ndarray]:
    """Return each measured impulse response as (time,) at `rate` Hz, after its direct sound."""
    halls = []
    for path in paths:
        channels, own_rate = read_audio(path)
        mono = channels[:, : int(LONGEST * own_rate)].mean(0).numpy()
        response = signal.resample_poly(mono, rate, own_rate).astype(np.float32)
        arrival = int(np.argmax(np.abs(response) > 0.03 * np.abs(response).max()))
        halls.append(response[arrival + int(DIRECT * rate) :])
    return halls


def _filtered(sound: np.ndarray, kind: str, hertz: float, rate: int) -> np.ndarray:
    sections = signal.butter(2, min(hertz, 0.45 * rate), kind, fs=rate, output="sos")
    return signal.sosfilt(sections, sound).astype(np.float32)


def _simulated(rate: int, rng: Generator) -> np.ndarray:
    """Return early reflections and a tail whose high frequencies decay faster than its low ones."""
    seconds = np.exp(rng.uniform(np.log(0.15), np.log(2.2)))  # To fall by 60 dB.
    time = np.arange(int(seconds * rate), dtype=np.float32) / rate
    noise = rng.standard_normal(len(time), np.float32)
    lows = _filtered(noise, "lowpass", np.exp(rng.uniform(np.log(1000), np.log(5000))), rate)
    fall = -6.9 * time / seconds
    tail = lows * np.exp(fall) + (noise - lows) * np.exp(rng.uniform(1.3, 3) * fall)
    tail[rng.integers(rate // 25, size=8)] += rng.normal(0, 6, 8)
    tail = _filtered(tail, "highpass", np.exp(rng.uniform(np.log(40), np.log(300))), rate)
    return np.pad(tail, (int(rng.integers(rate // 500, rate // 30)), 0))


def draw_room(
    rate: int, rng: Generator, halls: Sequence[np.ndarray] = (), measured: float = 0.5
) -> np.ndarray:
    """Return a (time,) response of unit energy, with probability `measured` one of `halls`."""
    if halls and rng.random() < measured:
        response = halls[int(rng.integers(len(halls)))]
    else:
        response = _simulated(rate, rng)
    return response / np.linalg.norm(response)
