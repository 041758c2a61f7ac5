"""The `bass` and `other` stems of imagined songs."""

from numpy.random import Generator

from scripts.solos import parts
from scripts.solos.effects import (
    amplify,
    chorus,
    colour,
    compress,
    double,
    drive,
    echo,
    lowpass,
    room,
)
from scripts.solos.parts import Part, Song
from scripts.solos.sampler import play_font, play_samples, play_synthesiser
from scripts.solos.sets import SECTOID, Sets, packaged
from scripts.solos.sounds import Sound, excerpt, gain, load_once, log_uniform, pick, unit

BASSES = ["growly", "growly", "fetuccine", "linguine", "spaghetti", "tagliatelle", "upright"]
GUITAR_PARTS: list[Part] = [
    *[parts.strums, parts.power_chords, parts.melody] * 2,
    parts.arpeggios,
    parts.stabs,
]
KEYBOARD_PARTS: list[Part] = [parts.strums, parts.pads, parts.arpeggios, parts.stabs, parts.melody]
# General MIDI programs, without the choirs and voices.
FONT_BASSES = list(range(32, 40))
FONT_GUITARS = [24, 25, 25, 25, 25, 26, 27, 27, 28, 29, 30]
FONT_KEYBOARDS = [0, 0, 0, 1, 2, 4, 4, 5, 6, 7, 8, 11, 12, 16, 17, 18, 19, 21, 46, 105]
FONT_PADS = [48, 48, 49, 50, 51, 61, 62, 63, 88, 89, 90, 92, 93, 95]
FONT_LEADS = [22, 40, 41, 42, 56, 57, 60, 64, 65, 66, 68, 71, 73, 75, 80, 81, 84, 87]


def bass(sets: Sets, rng: Generator) -> Sound:
    """Return a bass line on a sampled bass, a sound font or a synthesiser."""
    notes = parts.bass_line(Song.draw(rng), rng)
    kind = rng.random()
    if kind < 0.7:
        sound = play_samples(sets, pick(BASSES, rng), notes, 0.05, rng)
    elif kind < 0.9:
        sound = play_font(pick(FONT_BASSES, rng), notes, rng)
    else:
        sound = play_synthesiser(notes, log_uniform(70, 1200, rng), pick([1, 1, 2], rng), rng)
    if rng.random() < 0.3:
        sound = sound + gain(-10, 3, rng) * drive(sound, log_uniform(0.5, 8, rng), rng)
    sound = lowpass(sound, log_uniform(300, 6000, rng))
    sound = colour(sound, 3, rng, rng.uniform(-3.5, 1), knots=20)
    if rng.random() < 0.6:
        sound = compress(sound, rng)
    return room(sound, sets, (-25, -10), rng) if rng.random() < 0.15 else sound


def _guitar(song: Song, sets: Sets, rng: Generator) -> Sound:
    part = pick(GUITAR_PARTS, rng)
    kind = rng.random()
    notes = part(song, rng)
    bends = 0.4 if part is parts.melody else 0.0
    if kind < 0.55:
        return amplify(play_samples(sets, "electric", notes, bends, rng), rng)
    if kind < 0.7:
        sound = play_samples(sets, pick(["nylon", "electric"], rng), notes, bends, rng)
        return colour(sound, 4, rng, rng.uniform(0, 4), knots=60)
    sound = play_font(pick(FONT_GUITARS, rng), notes, rng)
    return amplify(sound, rng) if rng.random() < 0.35 else sound


def _instrument(song: Song, sets: Sets, rng: Generator) -> Sound:
    kind = rng.random()
    if kind < 0.55:
        return _guitar(song, sets, rng)
    if kind < 0.64:
        return excerpt(load_once(pick(packaged(SECTOID, "*/guitar.ogg"), rng)), rng)
    if kind < 0.69:
        return excerpt(load_once(pick(sets.files("goldberg"), rng)), rng)
    if kind < 0.81:
        return play_font(pick(FONT_KEYBOARDS, rng), pick(KEYBOARD_PARTS, rng)(song, rng), rng)
    if kind < 0.88:
        return play_font(pick(FONT_PADS, rng), parts.pads(song, rng), rng)
    if kind < 0.95:
        return play_font(pick(FONT_LEADS, rng), parts.melody(song, rng), rng)
    notes = pick(KEYBOARD_PARTS, rng)(song, rng)
    return play_synthesiser(notes, log_uniform(700, 7000, rng), pick([1, 2, 3], rng), rng)


def other(sets: Sets, rng: Generator) -> Sound:
    """Return one to three instruments that are neither drums, bass nor voice."""
    song = Song.draw(rng)
    layers = []
    for _ in range(pick([1, 1, 1, 2, 2, 3], rng)):
        sound = colour(_instrument(song, sets, rng), 2, rng, rng.uniform(-1, 2))
        if rng.random() < 0.15:
            sound = chorus(sound, rng)
        if rng.random() < 0.2:
            sound = sound + gain(-4, 0, rng) * double(sound, rng)
        if rng.random() < 0.15:
            sound = echo(sound, rng)
        layers.append(gain(-8, 0, rng) * unit(sound))
    sound = sum(layers[1:], layers[0])
    if rng.random() < 0.4:
        sound = compress(sound, rng)
    return room(sound, sets, (-18, 0), rng) if rng.random() < 0.65 else sound
