"""Playing notes on recorded samples, on a sound font, or on a plain synthesiser."""

import re
from collections import defaultdict
from collections.abc import Sequence
from functools import cache
from pathlib import Path

import numpy as np
from numpy.random import Generator

from priorsep.transcription.notes import Note, to_midi
from scripts.solos.effects import lowpass
from scripts.solos.sets import Sets
from scripts.solos.sounds import (
    LENGTH,
    RATE,
    Sound,
    add_at,
    from_attack,
    load,
    log_uniform,
    pick,
    read_at,
    times,
    unit,
)
from scripts.synthesis.instruments import SOUND_FONTS, render_midi

#: Each instrument's set, its files, and the semitones from a file's name to what sounds.
SAMPLED = {
    "growly": ("karoryfer.growlybass", "sustain/*_rr[12].wav", -12),
    "fetuccine": ("karoryfer.pastabass", "fetuccine/*_rr[12].wav", -12),
    "linguine": ("karoryfer.pastabass", "linguine/*_rr[12].wav", -12),
    "spaghetti": ("karoryfer.pastabass", "spaghetti/*_rr[12].wav", -12),
    "tagliatelle": ("karoryfer.pastabass", "tagliatelle/*_rr[12].wav", -12),
    "upright": ("dsmolken.double-bass", "pizz/pizz_*[ab].wav", 0),
    "electric": ("karoryfer.emilyguitar", "notes/*.wav", 0),
    "nylon": ("spanish-classical-guitar", "samples/*", 0),
}
NOTE_NAME = re.compile(r"(?:^|_)([a-g])([b#]?)(\d)(?:_|$)")


@cache
def _samples(sets: Sets, instrument: str) -> dict[int, list[Path]]:
    """Return the files for each MIDI pitch that was recorded."""
    name, pattern, shift = SAMPLED[instrument]
    found = defaultdict(list)
    for path in sets.files(name, pattern):
        if match := NOTE_NAME.search(path.stem.lower()):
            letter, accidental, octave = match.groups()
            semitone = "c d ef g a b".index(letter) + {"b": -1, "": 0, "#": 1}[accidental]
            found[12 * (int(octave) + 1) + semitone + shift].append(path)
    return found


@cache
def _tone(path: Path) -> Sound:
    """Return a sample whose first fifth of a second has unit RMS."""
    sound = from_attack(load(path, 4.5))
    return sound / sound[: RATE // 5].std()


def _bend(time: Sound, rng: Generator) -> Sound:
    """Return the semitones of a slide into a note and of a vibrato on it."""
    slide = pick([0, 0, -1, -2, -2, 2], rng) * np.exp(-time / log_uniform(0.03, 0.15, rng))
    depth = pick([0, 0.15, 0.4], rng) * np.minimum(time / 0.4, 1)
    return slide + depth * np.sin(2 * np.pi * rng.uniform(4.5, 7) * time)


def play_samples(
    sets: Sets, instrument: str, notes: Sequence[Note], bends: float, rng: Generator
) -> Sound:
    """Play the nearest samples, retuned. A share `bends` of the notes slide and quiver."""
    samples = _samples(sets, instrument)
    track = np.zeros(LENGTH, np.float32)
    release = log_uniform(0.01, 0.05, rng)
    damping = pick([0, 0, 0, 2, 8], rng)  # Per second, as by the palm.
    aim = rng.normal(0, 1.2)  # Farther samples, retuned, sound like another instrument.
    for note in notes:
        recorded = min(samples, key=lambda pitch: abs(pitch - note.pitch - aim))
        held = note.offset - note.onset
        time = times(int((held + 5 * release) * RATE))
        semitones = note.pitch - recorded + rng.normal(0, 0.04)
        if rng.random() < bends:
            positions = np.cumsum(2 ** ((semitones + _bend(time, rng)) / 12), dtype=np.float64)
        else:
            positions = np.arange(len(time), dtype=np.float64) * 2 ** (semitones / 12)
        envelope = np.exp(-np.maximum(time - held, 0) / release - damping * time)
        sound = read_at(_tone(pick(samples[recorded], rng)), positions)
        add_at(track, (note.velocity / 100) ** 1.5 * envelope * sound, note.onset)
    return unit(track)


def play_font(program: int, notes: Sequence[Note], rng: Generator) -> Sound:
    """Play a General MIDI program of either sound font."""
    sound = render_midi(to_midi(notes, program), pick(list(SOUND_FONTS), rng), RATE).numpy()
    return unit(np.pad(sound, (0, LENGTH))[:LENGTH])


def play_synthesiser(notes: Sequence[Note], corner: float, voices: int, rng: Generator) -> Sound:
    """Play `voices` detuned saws or pulses through a low-pass at `corner` Hz."""
    track = np.zeros(LENGTH, np.float32)
    width = pick([0, 0, 0.5, 0.2], rng)
    attack = log_uniform(0.002, 0.04, rng)
    decay = pick([0, 0, 2, 8], rng)
    for note in notes:
        held = note.offset - note.onset
        time = times(int((held + 0.1) * RATE))
        envelope = np.minimum(time / attack, 1)
        envelope *= np.exp(-decay * time - 50 * np.maximum(time - held, 0))
        for _ in range(voices):
            hertz = 440 * 2 ** ((note.pitch - 69 + rng.normal(0, 0.08)) / 12)
            phase = (hertz * time + rng.random()) % 1
            wave = (phase < width) - width if width else phase - 0.5
            add_at(track, envelope * wave, note.onset)
    return unit(lowpass(track, corner, pick([2, 4], rng)))
