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
from scripts.synthesis.instruments import Instrument, named_samples, pianos, sampled_piano
from scripts.synthesis.modelled_piano import ModelledPiano
from scripts.synthesis.performances import perform
from scripts.synthesis.piano_action import record

HELD_OUT_EVERY = 10  # Of the real grand's files, for validation.
REAL_SHARE = 0.3
HEADROOM_VELOCITIES = (40, 65, 85, 105, 120)  # Of its five layers.


@cache
def _instruments(sets: Sets) -> list[Instrument]:
    """Return the pianos to choose from. The only upright is there three times."""
    found = list(pianos(sets.files("salamander")[0].parent).values())
    for microphones in ("CLOSE", "DECCA"):
        samples = {
            (int(path.stem.split()[-1]), velocity): path
            for layer, velocity in enumerate(HEADROOM_VELOCITIES, 1)
            for path in sets.files("BengtNilsson.HeadroomPiano", f"*LEVEL{layer} {microphones} *")
        }
        found.append(sampled_piano(samples))
    upright = sets.files("upright-piano-KW", "*vL.*")[0].parent
    return found + 3 * [sampled_piano(named_samples(upright))]


def _real(sets: Sets, held_out: bool, rng: Generator) -> Sound:
    """Return an excerpt, transposed by up to half an octave down or a third up."""
    paths = sets.files("goldberg")
    paths = [path for n, path in enumerate(paths, 1) if (n % HELD_OUT_EVERY == 0) == held_out]
    sound = excerpt(load_once(pick(paths, rng)), rng, 2 * LENGTH)
    return unit(at_speed(sound, 2 ** (rng.integers(-6, 5) / 12))[:LENGTH])


def _rendered(sets: Sets, rng: Generator) -> Sound:
    instrument = ModelledPiano(rng) if rng.random() < 0.15 else pick(_instruments(sets), rng)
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
