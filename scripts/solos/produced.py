"""Stereo clips of produced songs: their stems, and instrumentals that have none."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from scipy import signal

from priorsep.audio.reading import read_audio
from scripts.solos.backgrounds import UNCREDITED_MUSIC
from scripts.solos.sets import SECTOID, Sets, packaged
from scripts.solos.sounds import LENGTH, RATE, Sound, unit

INSTRUMENTAL = "drums+bass+other"
#: The first that matches a stem's name is its source. Sweeps, risers and effects match none.
WORDS = {
    "vocals": r"VOX",
    INSTRUMENTAL: r"PAD \+ BASS",
    "bass": r"BASS",
    "other": r"SYNTH|PAD|PLUCK|MELODY|KEYS|PIANO|MALLET|ARP|STABS",
    "drums": r"DRUM|BEAT|KICK|HAT|HH|SNARE|K & SN|CLAP|TOM|CRASH|CYMBAL|TOPS|PRC|PERC",
}
HELD_OUT = ("3.Sodium", "Offshore")
QUIET = 0.1  # A clip below this share of the loudest one's RMS is left out.


def _load(path: Path) -> Sound:
    """Read a file as (2, time) at `RATE`."""
    waveform, rate = read_audio(path)
    return signal.resample_poly(waveform[[0, -1]].numpy(), RATE, rate, axis=1).astype(np.float32)


def _sum(sounds: Sequence[Sound]) -> Sound:
    length = min(sound.shape[1] for sound in sounds)
    return np.sum([sound[:, :length] for sound in sounds], 0)


def _stems(folder: Path) -> dict[str, Sound]:
    """Return each source of a song. A stem's `_mobile` copy serves if it is the only one."""
    groups = defaultdict(list)
    for path in sorted(folder.glob("*_Stem_*.m4a")):
        name = path.stem.split("_Stem_")[1]
        source = next((key for key, words in WORDS.items() if re.search(words, name)), None)
        better = path.with_stem(path.stem.removesuffix("_mobile"))
        if source and (better == path or not better.exists()):
            groups[source].append(path)
    stems = {source: _sum([_load(path) for path in paths]) for source, paths in groups.items()}
    stems[INSTRUMENTAL] = _sum([sound for source, sound in stems.items() if source != "vocals"])
    return stems


def recordings(sets: Sets) -> Iterator[tuple[str, str, Sound]]:
    """Yield a song's name, a source, and that source's (2, time) sound in the song."""
    for folder in sorted({path.parent for path in sets.files("everything-is-free", "*.m4a")}):
        for source, sound in _stems(folder).items():
            yield folder.name, source, sound
    for path in sets.files("openclonk"):
        if path.stem != UNCREDITED_MUSIC:
            yield path.stem, INSTRUMENTAL, _load(path)
    for guitar in packaged(SECTOID, "*/guitar.ogg"):
        parts = [_load(guitar), _load(guitar.with_stem("song"))]
        yield guitar.parent.name, INSTRUMENTAL, _sum(parts)


def clips(sound: Sound) -> dict[int, Sound]:
    """Cut (2, time) into numbered clips of unit RMS, without those in which it rests."""
    cut = [sound[:, start : start + LENGTH] for start in range(0, sound.shape[1] - RATE, LENGTH)]
    loudest = max(clip.std() for clip in cut)
    return {number: unit(clip) for number, clip in enumerate(cut) if clip.std() > QUIET * loudest}
