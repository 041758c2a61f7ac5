"""The stereo images that a mixing engineer gives each source of a band.

Only a side signal is added, so the mean of the two channels is still the mono clip.
"""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import fft, signal

from scripts.solos.effects import double, highpass
from scripts.solos.sounds import RATE, Sound, gain, log_uniform, unit
from scripts.synthesis.rooms import draw_room

PAN_KNOTS = 12  # Over the octaves.


class Image(NamedTuple):
    """How wide a source usually is.

    Attributes:
        centred: Probability that it has no side at all.
        side_db: Range of the side's level against the middle's.
        lowest_hz: Range of the frequency below which it stays in the centre.
        kinds: Probabilities that the side is a room, a second take, and parts in different places.
    """

    centred: float
    side_db: tuple[float, float]
    lowest_hz: tuple[float, float]
    kinds: tuple[float, float, float]


IMAGES = {
    "drums": Image(0.1, (-16, -4), (100, 600), (0.4, 0, 0.6)),
    "bass": Image(0.75, (-20, -6), (100, 400), (0.3, 0.5, 0.2)),
    "vocals": Image(0.1, (-22, -5), (80, 300), (0.65, 0.3, 0.05)),
    "other": Image(0.1, (-12, 1), (40, 200), (0.3, 0.4, 0.3)),
}


def _room(sound: Sound, rng: Generator) -> Sound:
    return signal.fftconvolve(sound, draw_room(RATE, rng))[: len(sound)]


def _spread(sound: Sound, rng: Generator) -> Sound:
    """Give each range of frequencies a place of its own, as panned drums and instruments have."""
    octaves = np.linspace(np.log2(60), np.log2(RATE / 2), PAN_KNOTS)
    hertz = fft.rfftfreq(len(sound), 1 / RATE)
    places = np.interp(hertz, 2**octaves, rng.uniform(-1, 1, PAN_KNOTS))
    return fft.irfft(fft.rfft(sound) * places.astype(np.float32), len(sound))


def stage(sound: Sound, image: Image, rng: Generator) -> Sound:
    """Map (time,) to (2, time), or return it as it is if it stays in the centre."""
    if rng.random() < image.centred:
        return sound
    kind = (_room, double, _spread)[rng.choice(3, p=image.kinds)]
    side = unit(kind(sound, rng)) + gain(-20, -4, rng) * unit(_room(sound, rng))
    side = highpass(side, log_uniform(*image.lowest_hz, rng))
    side *= gain(*image.side_db, rng) * sound.std()
    return np.stack([sound + side, sound - side])
