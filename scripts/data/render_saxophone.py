"""Play random tunes on the recorded notes of MTG's solo saxophones, to train and to test a prior.

The soprano, alto and baritone give <output>/solos/saxophone/. The tenor, which is held out, plays
over each accompaniment at the same level, in <output>/test/<item>/{saxophone,rest}.wav.
"""

import argparse
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import soundfile
from numpy.random import Generator

from priorsep.audio.discovery import stem_files, subfolders
from scripts.solos.sounds import RATE, Sound, add_at, from_attack, load, load_once, pick, unit

TUNES = 120
LEVEL = 0.05  # RMS.


def tune(notes: Sequence[Path], length: int, rng: Generator) -> Sound:
    """Return (length,) of a random walk over the files of a chromatic scale, with some rests."""
    track = np.zeros(length, np.float32)
    step = int(rng.integers(len(notes)))
    beat = rng.uniform(0.12, 0.3)
    time = 0.0
    while time * RATE < length:
        step = int(np.clip(step + pick([-5, -2, -1, 1, 2, 5], rng), 0, len(notes) - 1))
        held = beat * pick([1, 1, 2, 2, 4], rng)
        sound = unit(from_attack(load_once(notes[step])))
        fade = np.exp(-50 * np.maximum(np.arange(len(sound)) / RATE - held, 0))
        add_at(track, (rng.random() < 0.85) * rng.uniform(0.6, 1) * fade * sound, time)
        time += held
    return unit(track)


def _write(path: Path, sound: Sound) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    if not path.exists():
        soundfile.write(path, LEVEL * sound, RATE, "FLOAT")


def main() -> None:
    """Write the solos and the test items that are not there yet."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("samples", type=Path, help="the set in its SFZ edition")
    parser.add_argument("songs", type=Path, help="holds <item>/accompaniment.*")
    parser.add_argument("output", type=Path)
    arguments = parser.parse_args()
    rng = np.random.default_rng(0)

    def scale(*instruments: str) -> list[Path]:
        pattern = f"{pick(instruments, rng)}_{pick('fp', rng)}_*.flac"
        if not (paths := sorted(arguments.samples.rglob(pattern))):
            parser.error(f"{arguments.samples} holds no {pattern}")
        return paths

    for number in range(TUNES):
        sound = tune(scale("sop", "alt", "bar"), 10 * RATE, rng)
        _write(arguments.output / f"solos/saxophone/{number:03d}.wav", sound)
    for item in subfolders(arguments.songs):
        rest = unit(load(stem_files(item)["accompaniment"]))
        folder = arguments.output / "test" / item.name
        _write(folder / "rest.wav", rest)
        _write(folder / "saxophone.wav", tune(scale("ten"), len(rest), rng))


if __name__ == "__main__":
    main()
