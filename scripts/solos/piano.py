"""Solo piano: a real grand, and generated performances on sampled and modelled ones."""

from functools import cache

import numpy as np
from numpy.random import Generator

from scripts.solos.effects import colour, room
from scripts.solos.sets import Sets
from scripts.solos.sounds import (
    LENGTH,
    RATE,
    SECONDS,
    Sound,
    at_speed,
    excerpt,
    gain,
    load_once,
    pick,
    unit,
)
from scripts.synthesis.instruments import Instrument, pianos
from scripts.synthesis.modelled_piano import ModelledPiano
from scripts.synthesis.performances import perform
from scripts.synthesis.piano_action import record

HELD_OUT_EVERY = 10  # Of the real grand's files, for validation.
REAL_SHARE = 0.4


@cache
def _instruments(sets: Sets) -> list[Instrument]:
    return list(pianos(sets.files("salamander")[0].parent).values())


def _real(sets: Sets, held_out: bool, rng: Generator) -> Sound:
    """Return an excerpt, transposed by up to half an octave down or a third up."""
    paths = sets.files("goldberg")
    paths = [path for n, path in enumerate(paths, 1) if (n % HELD_OUT_EVERY == 0) == held_out]
    sound = excerpt(load_once(pick(paths, rng)), rng, 2 * LENGTH)
    return unit(at_speed(sound, 2 ** (rng.integers(-6, 5) / 12))[:LENGTH])


def _rendered(sets: Sets, rng: Generator) -> Sound:
    instrument = ModelledPiano(rng) if rng.random() < 0.25 else pick(_instruments(sets), rng)
    notes = perform(SECONDS, rng, rng.random() < 0.3)
    sound = np.resize(instrument(notes, RATE).numpy(), LENGTH)
    return unit(record(sound, notes, RATE, rng) if rng.random() < 0.7 else sound)


def piano(sets: Sets, held_out: bool, rng: Generator) -> Sound:
    """Return a clip for training or, if `held_out`, for validation."""
    if rng.random() > REAL_SHARE:
        return colour(_rendered(sets, rng), 2, rng, rng.uniform(-1, 1))
    sound = _real(sets, held_out, rng)
    if rng.random() < 0.3:  # The variations have two or three voices; most pieces have more.
        sound = sound + gain(-6, 0, rng) * _real(sets, held_out, rng)
    sound = colour(sound, 2, rng, rng.uniform(-1, 1))
    return room(sound, sets, (-15, 0), rng) if rng.random() < 0.3 else sound
