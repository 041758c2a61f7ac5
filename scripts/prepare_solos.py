"""Make the solos on which the bundled song, noisy speech and prior models train.

Writes <output>/{train,validation}/<source>/*.flac. Files that are there are kept, so a run can be
stopped and continued. docs/guides/retraining.md lists the public sets.
"""

import argparse
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import soundfile
from numpy.random import Generator

sys.path.insert(0, str(Path(__file__).resolve().parent.parent))

from priorsep.errors import UserError
from priorsep.files import atomic
from priorsep.runtime.progress import track
from priorsep.runtime.seeding import derive_seed
from scripts.solos import backgrounds, drums, piano, players, produced, singing, speech
from scripts.solos.effects import deliver
from scripts.solos.sets import Sets
from scripts.solos.sounds import RATE, Sound, gain
from scripts.solos.staging import IMAGES, stage

#: Clips of about ten seconds to make of each source. Later ones are made from earlier ones.
COUNTS = {
    "drums": 700,
    "bass": 600,
    "other": 1000,
    "vocals": 1400,
    "background": 3000,
    "piano": 1300,
    "rest": 1200,
}
SOURCES = ["speech", *COUNTS]
PRODUCED = "produced"  # Stereo clips of real songs, for several sources.
PARTS = [*SOURCES, PRODUCED]
VALIDATION_SHARE = 0.04
LEVEL = 0.04  # RMS.


def _write(path: Path, sound: Sound) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with atomic(path, durable=False) as file:
        soundfile.write(file, sound.T / max(1, np.abs(sound).max()), RATE, "PCM_16", format="FLAC")


def _made(folder: Path, source: str) -> list[Path]:
    if not (paths := sorted((folder / source).glob("*.flac"))):
        raise UserError(f"{folder / source} is empty; make {source} first")
    return paths


def prepare_speech(sets: Sets, output: Path, cleaned: bool) -> None:
    """Write each recording that is not too noisy. A speaker is in one split only."""
    for path, speaker in track(speech.recordings(sets).items(), "speech"):
        held_out = derive_seed("speaker", speaker) / 2**63 < VALIDATION_SHARE
        target = output / ("validation" if held_out else "train") / "speech" / f"{path.stem}.flac"
        if not target.exists() and (sound := speech.speech_of(path, cleaned)) is not None:
            rng = np.random.default_rng(derive_seed("speech", path.stem))
            sound = speech.record(sound, sets, rng)
            _write(target, LEVEL * (sound if cleaned else speech.with_rumble(sound, rng)))


def prepare_produced(sets: Sets, output: Path) -> None:
    """Add clips of real songs to their sources' folders. A song is in one split only."""
    for song, source, sound in produced.recordings(sets):
        folder = output / ("validation" if song in produced.HELD_OUT else "train") / source
        for number, clip in produced.clips(sound).items():
            if not (target := folder / PRODUCED / f"{song}-{number:02d}.flac").exists():
                _write(target, LEVEL * clip)


def _maker(source: str, sets: Sets, folder: Path) -> Callable[[Generator], Sound]:
    """Return what makes a clip of `source` for the split in `folder`."""
    if source == "vocals":
        return partial(singing.vocals, _made(folder, "speech"), sets, folder.name == "validation")
    if source == "background":
        solos = {name: _made(folder, name) for name in ("speech", "drums", "bass", "other")}
        return partial(backgrounds.background, solos, sets)
    if source == "rest":
        solos = {name: _made(folder, name) for name in SOURCES if name != "rest"}
        return partial(backgrounds.anything, solos, sets)
    if source == "piano":
        return partial(piano.piano, sets, folder.name == "validation")
    makers = {"drums": drums.drums, "bass": players.bass, "other": players.other}
    return partial(makers[source], sets)


def prepare_clips(source: str, sets: Sets, output: Path, scale: float) -> None:
    """Make `scale` times the usual number of clips of one source."""
    for split, share in (("validation", VALIDATION_SHARE), ("train", 1)):
        make = _maker(source, sets, output / split)
        for number in track(range(max(1, round(COUNTS[source] * share * scale))), source):
            target = output / split / source / f"{number:05d}.flac"
            if target.exists():
                continue
            rng = np.random.default_rng(derive_seed(source, split, number))
            if source == "background":  # Most recordings have it under the voice.
                sound = gain(-11, 1, rng) * deliver(make(rng), 0.4, rng)
            else:
                sound = deliver(make(rng), 0.12, rng)
            if source in IMAGES:
                rng = np.random.default_rng(derive_seed("image", source, split, number))
                sound = stage(sound, IMAGES[source], rng)
            _write(target, LEVEL * sound)


def main() -> None:
    """Prepare the sources that the command line names."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sets", type=Path, help="holds a folder for each public set")
    parser.add_argument("output", type=Path)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--scale", type=float, default=1.0, help="of the number of clips")
    parser.add_argument("--as-recorded", action="store_true", help="do not clean the speech")
    arguments = parser.parse_args()
    for source in arguments.only:
        if source == "speech":
            prepare_speech(Sets(arguments.sets), arguments.output, not arguments.as_recorded)
        elif source == PRODUCED:
            prepare_produced(Sets(arguments.sets), arguments.output)
        else:
            prepare_clips(source, Sets(arguments.sets), arguments.output, arguments.scale)


if __name__ == "__main__":
    try:
        main()
    except UserError as error:
        sys.exit(f"error: {error}")
