"""Pianos held as a tone for each key and force, which are quick to vary and to play."""

from collections.abc import Sequence
from functools import cache
from pathlib import Path

import numpy as np
from numpy.random import Generator
from scipy import fft

from priorsep.files import atomic
from priorsep.transcription.notes import Note
from scripts.synthesis.instruments import Instrument, pianos
from scripts.synthesis.modelled_piano import ModelledPiano

RATE = 16000
KEYS = range(21, 109)
VELOCITIES = np.array([30, 62, 100])
LENGTH = 4 * RATE  # Of a tone.
UNDAMPED = 90  # Keys from this one up have no damper.
LAST_LENT = 106  # A sampled piano's last two keys may be a semitone sharp, so none borrows them.
UNISON = 5.0  # Cents between the strings of a key on the most worn piano, as a standard deviation.
SAMPLED = ["salamander", "fluid-grand", "musescore-grand"]
MODELLED = [f"modelled-{number}" for number in range(4)]


def _sample(instrument: Instrument) -> np.ndarray:
    """Return (key, force, time) tones that start at their first sample."""
    slot = LENGTH + RATE
    held = LENGTH / RATE + 0.1
    tones = np.zeros((len(KEYS), len(VELOCITIES), LENGTH), np.float32)
    for force, velocity in enumerate(VELOCITIES.tolist()):
        starts = slot / RATE * np.arange(len(KEYS))
        notes = [Note(at, at + held, key, velocity) for at, key in zip(starts, KEYS, strict=True)]
        sound = instrument(notes, RATE).numpy()
        for key in range(len(KEYS)):
            tone = sound[key * slot :]
            attack = np.abs(tone[: RATE // 10])
            start = max(0, int(np.argmax(attack > 0.1 * attack.max())) - RATE // 500)
            tones[key, force] = tone[start : start + LENGTH]
    return tones * np.linspace(LENGTH / RATE, 0, LENGTH, dtype=np.float32).clip(max=1)


@cache
def tones_of(name: str, salamander: Path, folder: Path) -> np.ndarray:
    """Return a piano's (key, force, time) tones, which are kept in `folder`."""
    path = folder / f"{name}.npy"
    if not path.exists():
        instrument: Instrument
        if name in MODELLED:
            instrument = modelled = ModelledPiano(np.random.default_rng(MODELLED.index(name)))
            modelled.tuning = 0.0
        else:
            instrument = pianos(salamander)[name]
        with atomic(path) as partial, partial.open("wb") as file:
            np.save(file, _sample(instrument))
    return np.load(path, mmap_mode="r")


class Keyboard:
    """A new piano from the tones of another.

    Each key borrows a neighbour's tone, and has a tuning, a voicing and a level of its own. With
    `wear`, from 0 to 1, its strings beat against each other, and its dampers act late and unevenly.
    """

    def __init__(self, tones: np.ndarray, rng: Generator, wear: float = 0.0) -> None:
        self.wear = wear
        self.tones = tones
        self.rng = rng
        self.seed = int(rng.integers(2**31))
        self.shift = int(rng.integers(-3, 4))
        self.stretch = rng.normal(0, 0.05)
        self.voicing = rng.uniform(0, 4)  # In dB.
        self.tilt = rng.normal(0, 3)  # In dB.
        self.damping, self.dynamics = rng.uniform([10, 1.4], [35, 2.2])
        self.tone = cache(self._tone)

    def _tone(self, pitch: int, force: int) -> np.ndarray:
        rng = np.random.default_rng([self.seed, pitch])
        source = int(np.clip(pitch + self.shift, KEYS[0], max(pitch, LAST_LENT)))
        height = (pitch - 64) / 44
        semitones = pitch - source + self.stretch * height + rng.normal(0, 0.03)
        size = fft.next_fast_len(round(LENGTH * 2 ** (-semitones / 12)))
        spectrum = fft.rfft(self.tones[source - KEYS[0], force])[: size // 2 + 1]
        partial = fft.rfftfreq(size, 1 / RATE)[: len(spectrum)] / 440 / 2 ** ((pitch - 69) / 12)
        decibels = np.interp(partial, np.arange(300), rng.normal(0, self.voicing, 300))
        spectrum *= np.exp(decibels * np.log(10) / 20).astype(np.float32)
        tone = fft.irfft(spectrum, size)
        if self.wear:
            tone = tone + self._second_string(tone, pitch)
        level = 10 ** (((self.tilt - 2) * height + rng.normal(0, 1.5)) / 20)
        return tone * np.float32(level / tone[: RATE // 5].std())

    def _second_string(self, tone: np.ndarray, pitch: int) -> np.ndarray:
        """Return the (time,) tone a few cents away and softer."""
        rng = np.random.default_rng([self.seed, pitch, 1])
        cents = rng.normal(0, UNISON * self.wear)
        samples = np.arange(len(tone))
        detuned = np.interp(2 ** (cents / 1200) * samples, samples, tone)
        return (rng.uniform(0.2, 1) * detuned).astype(np.float32)

    def _damper(self, pitch: int) -> tuple[float, float]:
        """Return the seconds until a released key is damped, and its decay in nepers a second."""
        if pitch >= UNDAMPED:
            return 0.0, 3.0
        rng = np.random.default_rng([self.seed, pitch, 2])
        slower_bass = (pitch - 64) / 60
        damping = self.damping * np.exp(self.wear * rng.normal(slower_bass, 0.25))
        return self.wear * rng.uniform(0, 0.04), damping

    def __call__(self, notes: Sequence[Note], seconds: float) -> np.ndarray:
        """Play notes into (time,) audio that lasts `seconds`."""
        out = np.zeros(round(seconds * RATE), np.float32)
        for note in notes:
            force = int(np.abs(VELOCITIES - note.velocity).argmin())
            delay, damping = self._damper(note.pitch)
            held = round((note.offset + delay - note.onset) * RATE)
            place = out[round(note.onset * RATE) :]
            tone = self.tone(note.pitch, force)[: min(len(place), held + int(6 * RATE / damping))]
            tone = tone * np.float32((note.velocity / 100) ** self.dynamics)
            tone[held:] *= np.exp(-damping / RATE * np.arange(len(tone[held:]), dtype=np.float32))
            place[: len(tone)] += tone
        return out
