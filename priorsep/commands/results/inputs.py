"""Which files a command's arguments stand for."""

import os
from collections import defaultdict
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

from priorsep.audio.discovery import is_audio, passed_over, walk
from priorsep.commands.pairing import key
from priorsep.commands.results.record import RECORD_NAMES, location, read_record

MUSDB_STEMS = {"drums", "bass", "other", "vocals"}
#: Sums of those, which some copies of MUSDB18-HQ hold too.
MUSDB_SUMS = {"accompaniment", "linear_mixture"}


class Input(NamedTuple):
    """A file to work on. With `is_track`, it is the mixture in a folder of MUSDB18-HQ."""

    path: Path
    is_track: bool = False


def is_stem_file(path: Path) -> bool:
    """Tell MUSDB18's `<track>.stem.mp4`, whose first audio stream is the mixture."""
    return path.name.lower().endswith((".stem.mp4", ".stem.m4a"))


def _written_in(folder: Path) -> set[Path]:
    records = filter(None, (read_record(folder, command) for command in RECORD_NAMES))
    return {folder / name for record in records for name in record.files}


def search(folder: Path, output: Path, tell: Callable[[str], None]) -> list[Path]:
    """List a folder's audio, except for `output` inside it, and `tell` what was passed over."""
    unseen: list[Path] = []
    files = list(walk(folder, unseen))
    output = output.resolve()
    if folder.resolve() in output.parents:
        files = [path for path in files if not path.resolve().is_relative_to(output)]
        unseen = [path for path in unseen if not path.resolve().is_relative_to(output)]
    if note := passed_over(folder, files, unseen):
        tell(note)
    return list(filter(is_audio, files))


def _without_results(files: Sequence[Path]) -> list[Path]:
    """Leave out what earlier runs wrote, where the output folder is the one that is searched."""
    folders = {folder for path in files for folder in path.parents[:2]}
    written = {path for folder in folders for path in _written_in(folder)}
    return [path for path in files if path not in written]


def _without_references(files: Sequence[Path]) -> list[Input]:
    """Take only the mixture from each track of MUSDB18-HQ."""
    stems = defaultdict(set)
    for path in files:
        stems[path.parent].add(key(path.stem))
    tracks = {folder for folder, names in stems.items() if names >= {"mixture", *MUSDB_STEMS}}
    return [
        Input(path, path.parent in tracks and key(path.stem) == "mixture")
        for path in files
        if path.parent not in tracks or key(path.stem) not in MUSDB_STEMS | MUSDB_SUMS
    ]


def find_inputs(
    arguments: Sequence[Path], output: Path, tell: Callable[[str], None], tracks: bool = True
) -> list[Input]:
    """List each file once. A folder without audio stays in the list, to be reported.

    With `tracks`, the reference stems in a searched folder of MUSDB18-HQ are passed over.
    """
    inputs: dict[Path, Input] = {}
    for given in arguments:
        files = search(given, output, tell) if os.path.isdir(given) else []
        if files and given.resolve() == output.resolve():
            files = _without_results(files)
        found = _without_references(files) if tracks else [Input(path) for path in files]
        if count := len(files) - len(found):
            tell(
                f"{given}: passed over {count} reference stems that lie beside their mixture; "
                "name a stem's file to separate it too"
            )
        for item in found or [Input(given)]:
            if item.is_track or location(item.path) not in inputs:
                inputs[location(item.path)] = item
    return list(inputs.values())
