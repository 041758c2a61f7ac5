"""The noise of a piano's action, which a rendered piano lacks and a recorded one has."""

from collections.abc import Sequence

import numpy as np
from numpy.random import Generator
from scipy import fft, signal

from priorsep.transcription.notes import Note
from scripts.synthesis.rooms import draw_room

ZONE = 6  # Neighbouring keys that knock alike.


def _knock(seconds: float, corner: float, rate: int, rng: Generator) -> np.ndarray:
    """Return unit-energy noise that falls 60 dB in `seconds`, and thins out above `corner` Hz."""
    time = np.arange(int(seconds * rate)) / rate
    hertz = fft.rfftfreq(len(time), 1 / rate) + 1
    shape = 1 / (
        1 + (hertz / corner) ** rng.uniform(1.2, 2.5) + (rng.uniform(30, 120) / hertz) ** 2
    )
    noise = fft.irfft(shape * fft.rfft(rng.standard_normal(len(time))), len(time))
    noise *= np.exp(-6.9 * time / seconds) * np.minimum(time / rng.uniform(0.001, 0.012), 1)
    return noise / np.linalg.norm(noise)


def action_noise(notes: Sequence[Note], length: int, rate: int, rng: Generator) -> np.ndarray:
    """Return (length,) of the knocks of keys going down and, more softly, coming up."""
    corner, seconds, release = np.exp(
        rng.uniform(np.log([200, 0.15, 0.05]), np.log([1200, 1, 0.5]))
    )
    knocks = [_knock(seconds, corner, rate, rng) for _ in range(128 // ZONE)]
    out = np.zeros(length)
    for note in notes:
        force = (note.velocity / 100) ** 1.5 * np.exp(rng.normal(0, 0.3))
        for time, gain in ((note.onset, force), (note.offset, release * force)):
            place = out[int(time * rate) :][: len(knocks[0])]
            place += gain * knocks[note.pitch // ZONE][: len(place)]
    return out / out.std()


def record(sound: np.ndarray, notes: Sequence[Note], rate: int, rng: Generator) -> np.ndarray:
    """Return (time,) `sound`, in which `notes` are played, as a microphone would record it."""
    sound = sound / sound.std() + 10 ** (rng.uniform(-24, -8) / 20) * action_noise(
        notes, len(sound), rate, rng
    )
    if rng.random() < 0.5:  # Two more hands.
        sound = sound + rng.uniform(0.4, 1) * np.roll(
            sound, int(rng.uniform(0.3, 0.7) * len(sound))
        )
    room = 10 ** (rng.uniform(-15, 5) / 20) * draw_room(rate, rng)
    return sound + signal.oaconvolve(sound, room)[: len(sound)]
