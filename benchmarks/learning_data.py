#!/usr/bin/env python3
"""Lay out the public recordings that learning.py trains on, as folders of links.

No speaker and no song is in two splits.
"""

import argparse
import re
from collections.abc import Iterator
from pathlib import Path

#: The first pattern that a stem's name matches gives its source; any other stem is `other`.
SOURCES = {
    "vocals": "VOX",
    "bass": "BASS",
    "drums": "DRUM|BEAT|KICK|SNARE|HH|HAT|TOM|CLAP|CRASH|CYMBAL|PE?RC|TOPS|K & SN|BREAK$",
}
#: Two of the three songs that have a bass.
HELD_OUT_SONGS = {"2.Lithium": "validation", "4.Potassium": "test"}
HELD_OUT_SPEAKERS = 5  # In each of the two splits.


def speech(librispeech: Path) -> Iterator[tuple[Path, Path]]:
    """Yield a link's place and its file: one utterance of each training speaker, and ten others."""
    speakers: dict[str, Path] = {}
    for path in sorted(librispeech.glob("train-clean-100/**/*.flac")):
        speakers.setdefault(path.name.split("-")[0], path)
    for path in speakers.values():
        yield Path("speech/train/speech", path.name), path
    others = sorted(path for path in librispeech.glob("test-other/*") if path.is_dir())
    for index, speaker in enumerate(others[: 2 * HELD_OUT_SPEAKERS]):
        split = "test" if index % 2 else "validation"
        for path in speaker.rglob("*.flac"):
            yield Path("speech", split, "speech", path.name), path


def stems(album: Path) -> Iterator[tuple[Path, Path]]:
    """Yield a link's place and its file for each stem. Every stem has a `_mobile` copy."""
    for path in sorted(album.glob("*/*_Stem_*_mobile.m4a")):
        song, name = path.stem.removesuffix("_mobile").split("_Stem_")
        matches = [source for source, pattern in SOURCES.items() if re.search(pattern, name)]
        source = matches[0] if matches else "other"
        yield Path("stems", HELD_OUT_SONGS.get(song, "train"), source, path.name), path


def main() -> None:
    """Make the links that are missing."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("output", type=Path)
    parser.add_argument("--librispeech", type=Path, required=True, help="holds train-clean-100")
    parser.add_argument("--album", type=Path, required=True, help="Everything is Free's songs")
    arguments = parser.parse_args()
    for place, path in [*speech(arguments.librispeech), *stems(arguments.album)]:
        link = arguments.output / place
        link.parent.mkdir(parents=True, exist_ok=True)
        if not link.is_symlink():
            link.symlink_to(path.resolve())


if __name__ == "__main__":
    main()
