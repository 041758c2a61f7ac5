"""Random parts for the players of a band, over shared chords."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from priorsep.transcription.notes import Note
from scripts.solos.sounds import SECONDS, log_uniform, pick

SCALES = ([0, 2, 4, 5, 7, 9, 11], [0, 2, 3, 5, 7, 8, 10], [0, 2, 4, 5, 7, 9, 10])
STEPS = 16  # In a bar.


@dataclass(frozen=True)
class Song:
    """A key, a tempo and four bars of chords.

    Attributes:
        key: In semitones above C.
        scale: Its seven degrees in semitones.
        step: Seconds in a sixteenth note.
        swing: Delay of each second eighth note, in steps.
        roots: The chords' degrees.
    """

    key: int
    scale: list[int]
    step: float
    swing: float
    roots: list[int]

    @classmethod
    def draw(cls, rng: Generator) -> "Song":
        """Return a random song."""
        roots = [pick([0, 0, 1, 2, 3, 3, 4, 4, 5, 6], rng) for _ in range(4)]
        step = 15 / log_uniform(65, 175, rng)
        return cls(int(rng.integers(12)), pick(SCALES, rng), step, pick([0, 0, 0, 0.6], rng), roots)

    def pitch(self, degree: int) -> int:
        """Return a degree of the scale in semitones above C."""
        return self.key + 12 * (degree // 7) + self.scale[degree % 7]

    def rooted(self, root: int, degree: int, lowest: int) -> int:
        """Return the MIDI pitch `degree` above a root that lies in the octave from `lowest`."""
        base = lowest + (self.pitch(root) - lowest) % 12
        return base + self.pitch(root + degree) - self.pitch(root)

    def beats(self, rhythm: list[int]) -> Iterator[tuple[int, int, float, float]]:
        """Repeat a bar's steps. Yield index in it, chord root, time and seconds to the next."""
        lengths = np.diff([*rhythm, rhythm[0] + STEPS])
        for bar in range(int(SECONDS / (STEPS * self.step)) + 1):
            for index, step in enumerate(rhythm):
                time = (bar * STEPS + step + self.swing * (step % 4 == 2)) * self.step
                if time < SECONDS:
                    yield index, self.roots[bar % 4], time, lengths[index] * self.step


def _rhythm(rng: Generator) -> list[int]:
    """Return the steps of a bar on which something is played."""
    if rng.random() < 0.4:
        return list(range(0, STEPS, pick([2, 2, 2, 4, 4, 8], rng)))
    odds = np.tile([0.7, 0.0, 0.5, 0.0], 4) * rng.uniform(0.4, 1.3)
    odds[1::2] = pick([0, 0, 0.15, 0.4], rng)
    odds[0] = 1
    return np.flatnonzero(rng.random(STEPS) < odds).tolist()


def _note(time: float, seconds: float, pitch: int, loudness: float, rng: Generator) -> Note:
    onset = max(0.0, time + rng.normal(0, 0.006))
    velocity = int(np.clip(loudness + rng.normal(0, 8), 25, 127))
    return Note(onset, onset + max(0.05, seconds), int(pitch), velocity)


def bass_line(song: Song, rng: Generator) -> list[Note]:
    """Return roots, a riff or a walk."""
    rhythm = _rhythm(rng)
    choices = pick([[0], [0, 0, 0, 4, 7, -1], [0, 0, 1, 2, 3, 4, 4, 5, 6, 7]], rng)
    riff = [0, *rng.choice(choices, len(rhythm))]
    lowest = int(rng.integers(26, 37))
    loudness = rng.uniform(60, 115)
    held = min(0.98, rng.uniform(0.5, 1.4))
    return [
        _note(time, held * seconds, song.rooted(root, riff[index], lowest), loudness, rng)
        for index, root, time, seconds in song.beats(rhythm)
    ]


def _chords(
    song: Song, rhythm: list[int], voicing: list[int], lowest: int, held: float, rng: Generator
) -> list[Note]:
    """Return chords whose strings are struck one after another, downwards and upwards in turn."""
    notes = []
    spread = log_uniform(0.001, 0.014, rng)
    loudness = rng.uniform(55, 115)
    for index, root, time, seconds in song.beats(rhythm):
        strings = voicing[::-1] if index % 2 and seconds < 0.35 else voicing
        for number, degree in enumerate(strings):
            pitch = song.rooted(root, degree, lowest)
            notes.append(_note(time + number * spread, held * seconds, pitch, loudness, rng))
    return notes


def strums(song: Song, rng: Generator) -> list[Note]:
    """Return full chords."""
    voicing = pick([[0, 4, 7, 9, 11, 14], [0, 4, 7, 9, 11], [0, 2, 4, 7], [0, 4, 6, 9]], rng)
    held = pick([0.97, 0.97, 0.6], rng)
    return _chords(song, _rhythm(rng), voicing, pick([40, 40, 43, 48], rng), held, rng)


def power_chords(song: Song, rng: Generator) -> list[Note]:
    """Return low fifths, ringing or cut short."""
    voicing = pick([[0, 4], [0, 4, 7], [0, 4, 7], [0]], rng)
    held = pick([0.97, 0.97, 0.55], rng)
    return _chords(song, _rhythm(rng), voicing, pick([38, 40, 40, 43], rng), held, rng)


def stabs(song: Song, rng: Generator) -> list[Note]:
    """Return short, high chords, mostly off the beat."""
    rhythm = pick([[4, 12], [2, 6, 10, 14], [4, 6, 12, 14], _rhythm(rng)], rng)
    voicing = pick([[0, 2, 4], [2, 4, 7], [0, 2, 4, 7]], rng)
    held = rng.uniform(0.1, 0.35)
    return _chords(song, rhythm, voicing, int(rng.integers(50, 66)), held, rng)


def pads(song: Song, rng: Generator) -> list[Note]:
    """Return held chords."""
    voicing = pick([[0, 2, 4], [0, 4, 9], [0, 4, 7, 9, 11], [0, 2, 4, 6]], rng)
    return _chords(song, pick([[0], [0, 8]], rng), voicing, int(rng.integers(43, 64)), 0.98, rng)


def arpeggios(song: Song, rng: Generator) -> list[Note]:
    """Return broken chords that ring on."""
    rhythm = list(range(0, STEPS, pick([1, 2, 2, 2], rng)))
    order = [0, *rng.permutation([4, 7, 9, 11, 14])][: pick([3, 4, 4, 6], rng)]
    lowest = int(rng.integers(40, 56))
    loudness = rng.uniform(55, 105)
    ring = rng.uniform(0.9, len(order) - 0.1)
    notes = []
    for index, root, time, seconds in song.beats(rhythm):
        pitch = song.rooted(root, order[index % len(order)], lowest)
        notes.append(_note(time, ring * seconds, pitch, loudness, rng))
    return notes


def melody(song: Song, rng: Generator) -> list[Note]:
    """Return a tune in single notes."""
    degree = centre = int(rng.integers(27, 43))
    notes = []
    loudness = rng.uniform(70, 115)
    held = min(0.98, rng.uniform(0.6, 1.5))
    for _, _, time, seconds in song.beats(_rhythm(rng)):
        degree = int(np.clip(degree + pick([-2, -1, -1, 0, 1, 1, 3], rng), centre - 4, centre + 4))
        if rng.random() < 0.9:
            notes.append(_note(time, held * seconds, song.pitch(degree), loudness, rng))
    return notes or melody(song, rng)


Part = Callable[[Song, Generator], list[Note]]
