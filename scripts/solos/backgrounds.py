"""What lies behind a voice: places, events, machines, other talkers and music."""

from collections.abc import Mapping, Sequence
from functools import cache
from pathlib import Path

import numpy as np
from numpy.random import Generator

from scripts.solos.effects import colour, highpass, lowpass, room
from scripts.solos.sets import SONIC_PI, Sets, packaged
from scripts.solos.sounds import (
    LENGTH,
    RATE,
    SECONDS,
    Sound,
    add_at,
    at_speed,
    excerpt,
    gain,
    load,
    load_once,
    log_uniform,
    pick,
    read_at,
    times,
    unit,
    wander,
)

#: Of ESC-10: the fold that is kept for scoring, and two clips under another licence.
LEFT_OUT_EVENTS = ("5-", "1-40730-A", "2-96460-A")
#: Of Blanket: the recordings that are not share-alike.
PLACES = (
    *("birds", "boat", "city", "coffee-shop", "fireplace", "rain"),
    *("storm", "stream", "summer-night", "train", "waves", "wind"),
)
BUSY_PLACES = ("city", "coffee-shop", "train")
#: Of OpenClonk's music: the one piece that its list of authors does not credit.
UNCREDITED_MUSIC = "Cavern"
SONIC_PI_NOISES = [
    "perc_*",
    "glitch_perc*",
    "misc_c*",
    "vinyl_*",
    "loop_3d*",
    "elec_*",
    "ambi_[dghls]*",
]


@cache
def _events(sets: Sets) -> list[Path]:
    return [path for path in sets.files("esc-10") if not path.name.startswith(LEFT_OUT_EVENTS)]


def _place(sets: Sets, rng: Generator) -> Sound:
    names = pick([PLACES, BUSY_PLACES], rng)
    paths = [path for path in sets.files("blanket", "*.ogg") if path.stem in names]
    if rng.random() < 0.2:
        paths = sets.files("ambientsounds")
    sound = excerpt(load_once(pick(paths, rng)), rng, 2 * LENGTH)
    return excerpt(at_speed(sound, log_uniform(0.6, 1.4, rng)), rng)


def _event(sets: Sets, rng: Generator) -> Sound:
    clips = [load_once(pick(_events(sets), rng)) for _ in range(3)]
    changed = [unit(at_speed(np.trim_zeros(clip), log_uniform(0.7, 1.4, rng))) for clip in clips]
    sound = excerpt(np.concatenate(changed), rng)
    return room(sound, sets, (-12, 6), rng) if rng.random() < 0.3 else sound


def _noise(rng: Generator) -> Sound:
    """Return hiss or rumble, steady or swelling."""
    white = rng.standard_normal(LENGTH, np.float32)
    sound = colour(white, rng.uniform(1, 6), rng, rng.uniform(-9, 0.5), pick([8, 20, 60], rng))
    swell = pick([0, 0.1, 0.5], rng) * wander(LENGTH, RATE * log_uniform(0.05, 3, rng), rng)
    return highpass(sound, log_uniform(10, 100, rng)) * np.exp(swell)


def _machine(rng: Generator) -> Sound:
    """Return a hum, an engine or a siren: one cycle, repeated at a speed that may drift."""
    cycle = np.fft.irfft(rng.standard_normal(513) * np.arange(1, 514) ** -rng.uniform(0.3, 2))
    hertz = log_uniform(12, 900, rng)
    drift = pick([0, 0.003, 0.03, 0.15], rng) * wander(LENGTH, RATE * rng.uniform(0.5, 3), rng)
    spectrum = np.fft.rfft(cycle)
    spectrum[int(RATE / 3 / hertz) :] = spectrum[0] = 0
    phase = np.cumsum(hertz * np.exp(drift), dtype=np.float64) / RATE % 1
    tone = unit(read_at(np.tile(np.fft.irfft(spectrum, 4096), 2), 4096 * phase))
    return colour(tone, 5, rng) + gain(-25, 3, rng) * unit(_noise(rng)) * (1 + rng.random() * tone)


def _clatter(sets: Sets, rng: Generator) -> Sound:
    """Return knocks, clinks and steps in a room."""
    track = np.zeros(LENGTH, np.float32)
    things = []
    for _ in range(4):
        time = times(RATE // 2)
        modes = np.exp(rng.uniform(0, 2.2, (6, 1))) * log_uniform(60, 1600, rng)
        ring = np.sin(2 * np.pi * modes * time).sum(0) * np.exp(-log_uniform(12, 150, rng) * time)
        burst = _noise(rng)[: len(time)] * np.exp(-log_uniform(15, 300, rng) * time)
        things.append(unit(burst) + gain(-20, 10, rng) * unit(ring))
    things.append(unit(load_once(pick(packaged(SONIC_PI, *SONIC_PI_NOISES), rng), 3)))
    for onset in rng.uniform(0, SECONDS, int(log_uniform(8, 80, rng))):
        thing = at_speed(pick(things, rng), log_uniform(0.9, 1.1, rng))
        add_at(track, gain(-20, 0, rng) * thing, onset)
    return room(track, sets, (-12, 6), rng)


def _talkers(speeches: Sequence[Path], utterances: int, rng: Generator) -> Sound:
    """Return so many muffled utterances, each at a random time."""
    track = np.zeros(LENGTH, np.float32)
    talkers = [unit(load_once(pick(speeches[::5], rng))) for _ in range(12)]
    for _ in range(utterances):
        voice = gain(-8, 0, rng) * pick(talkers, rng)
        track += np.roll(np.pad(voice, (0, LENGTH))[:LENGTH], rng.integers(LENGTH))
    return lowpass(track, log_uniform(1500, 9000, rng), 1)


def _babble(speeches: Sequence[Path], sets: Sets, rng: Generator) -> Sound:
    """Return many talkers at a distance."""
    return room(_talkers(speeches, int(log_uniform(12, 70, rng)), rng), sets, (-4, 15), rng)


def _busy_room(speeches: Sequence[Path], sets: Sets, rng: Generator) -> Sound:
    """Return a few far talkers, who can be told apart but are no louder than the room's noise."""
    voices = room(_talkers(speeches, int(log_uniform(3, 12, rng)), rng), sets, (3, 15), rng)
    steady = _place(sets, rng) if rng.random() < 0.4 else _noise(rng)
    clatter = gain(-20, 0, rng) * _clatter(sets, rng)
    return unit(unit(steady) + clatter) + gain(-10, 0, rng) * voices


def _music(solos: Mapping[str, Sequence[Path]], sets: Sets, rng: Generator) -> Sound:
    """Return a band without its singer."""
    sound = unit(load(pick(solos["other"], rng)))
    for source, odds in (("other", 0.4), ("bass", 0.7), ("drums", 0.7)):
        if rng.random() < odds:
            sound = sound + gain(-9, 2, rng) * unit(load(pick(solos[source], rng)))
    return room(sound, sets, (-10, 6), rng) if rng.random() < 0.25 else sound


def _produced_music(sets: Sets, rng: Generator) -> Sound:
    """Return a stretch of a produced instrumental, transposed."""
    paths = [path for path in sets.files("openclonk") if path.stem != UNCREDITED_MUSIC]
    sound = excerpt(load_once(pick(paths, rng)), rng, 2 * LENGTH)
    sound = excerpt(at_speed(sound, log_uniform(0.75, 1.35, rng)), rng)
    return room(sound, sets, (-10, 6), rng) if rng.random() < 0.25 else sound


def background(solos: Mapping[str, Sequence[Path]], sets: Sets, rng: Generator) -> Sound:
    """Return one to three kinds of sound at once. `solos` has the files of the other sources."""
    kinds = [
        (0.14, lambda: _place(sets, rng)),
        (0.24, lambda: _event(sets, rng)),
        (0.09, lambda: _noise(rng)),
        (0.06, lambda: _machine(rng)),
        (0.05, lambda: _clatter(sets, rng)),
        (0.10, lambda: _babble(solos["speech"], sets, rng)),
        (0.10, lambda: _busy_room(solos["speech"], sets, rng)),
        (0.15, lambda: _music(solos, sets, rng)),
        (0.07, lambda: _produced_music(sets, rng)),
    ]
    odds, makers = zip(*kinds, strict=True)
    chosen = rng.choice(len(kinds), pick([1, 1, 2, 2, 3], rng), p=odds)
    layers = [unit(makers[kind]()) for kind in chosen]
    return layers[0] + sum(gain(-18, 0, rng) * layer for layer in layers[1:])


def anything(solos: Mapping[str, Sequence[Path]], sets: Sets, rng: Generator) -> Sound:
    """Return what may accompany any source: a background, one solo or a whole song."""

    def solo(source: str) -> Sound:
        return unit(load(pick(solos[source], rng)))

    odds = {"background": 0.55, "speech": 0.13, "piano": 0.14, "vocals": 0.04, "song": 0.14}
    kind = rng.choice(list(odds), p=list(odds.values()))
    if kind == "song":
        singer = gain(-9, 0, rng) * excerpt(solo("vocals"), rng)
        return unit(unit(_music(solos, sets, rng)) + singer)
    return solo(kind)
