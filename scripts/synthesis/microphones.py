"""What lies between a piano and a file: a room, a microphone and noise."""

from collections.abc import Sequence

import numpy as np
from numpy.random import Generator
from scipy import fft

from scripts.synthesis.rooms import draw_room

PHONES = 0.25  # The share of microphones that record no bass.


def _microphone(hertz: np.ndarray, rng: Generator) -> np.ndarray:
    """Return an uneven response, as a gain for each frequency."""
    low = rng.uniform(150, 450)
    high = rng.uniform(3000, 7000)
    if rng.random() > PHONES:
        low = rng.uniform(20, 90)
        high = rng.uniform(4000, 16000)
    octaves = np.log2(hertz + 40)
    decibels = np.interp(octaves, np.linspace(octaves[0], octaves[-1], 10), rng.normal(0, 3, 10))
    band = (1 + (low / (hertz + 1)) ** 4) * (1 + (hertz / high) ** 8)
    return 10 ** (decibels / 20) / np.sqrt(band)


def capture(
    sound: np.ndarray, halls: Sequence[np.ndarray], rate: int, rng: Generator
) -> np.ndarray:
    """Return (…, time) `sound` as one microphone in one room records it, at unit RMS."""
    room = draw_room(rate, rng, halls) * 10 ** (rng.uniform(-14, 6) / 20)
    room[0] += 1
    size = fft.next_fast_len(sound.shape[-1] + len(room), real=True)
    response = fft.rfft(room, size) * _microphone(fft.rfftfreq(size, 1 / rate), rng)
    recorded = fft.irfft(fft.rfft(sound, size) * response.astype(np.complex64), size)
    return recorded[..., : sound.shape[-1]] / recorded[..., : sound.shape[-1]].std()


def buzz(length: int, rate: int, rng: Generator) -> np.ndarray:
    """Return (length,) mains hum with many harmonics, at unit RMS."""
    phase = 2 * np.pi * rng.choice([50, 60]) * np.arange(length) / rate
    orders = np.arange(1, rng.integers(2, 16), rng.integers(1, 3))
    gains = rng.uniform(0.1, 1, len(orders)) / orders ** rng.uniform(0.5, 1.5)
    sound = gains @ np.sin(orders[:, None] * phase + rng.uniform(0, 7, (len(orders), 1)))
    return sound / sound.std()


def noise(length: int, rate: int, rng: Generator) -> np.ndarray:
    """Return (length,) hiss or rumble at unit RMS, sometimes with mains hum."""
    hertz = fft.rfftfreq(length, 1 / rate)
    spectrum = fft.rfft(rng.standard_normal(length, np.float32))
    sound = fft.irfft(spectrum / (hertz + 20) ** rng.uniform(0, 1), length)
    sound /= sound.std()
    if rng.random() < 0.25:
        phase = 2 * np.pi * rng.choice([50, 60]) * np.arange(length) / rate
        sound += sum(rng.uniform(0, 1 / order) * np.sin(order * phase) for order in (1, 2, 3))
    return sound / sound.std()
