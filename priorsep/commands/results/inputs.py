"""Which files a command's arguments stand for."""

import os
import sys
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from priorsep.audio.discovery import is_audio, passed_over, walk
from priorsep.commands.results.record import RECORD_NAMES, location, read_record
from priorsep.names import MIXTURES, key, parts_of

#: The sources that show a folder with a mixture to be an item of a data set.
REFERENCES = ({"drums", "bass", "other", "vocals"}, {"vocals", "accompaniment"})


class Input(NamedTuple):
    """A file to work on. With `is_track`, it is the mixture of a data set's item."""

    path: Path
    is_track: bool = False


def is_stem_file(path: Path) -> bool:
    """Tell MUSDB18's `<track>.stem.mp4`, whose first audio stream is the mixture."""
    return path.name.lower().endswith((".stem.mp4", ".stem.m4a"))


def _written_in(folder: Path) -> set[Path]:
    records = filter(None, (read_record(folder, command) for command in RECORD_NAMES))
    return {folder / name for record in records for name in record.files}


def audio_in(folder: Path, output: Path) -> list[Path]:
    """List a folder's audio, except for `output` inside it, and say what was passed over."""
    unseen: list[Path] = []
    files = list(walk(folder, unseen))
    output = output.resolve()
    if folder.resolve() in output.parents:
        files = [path for path in files if not path.resolve().is_relative_to(output)]
        unseen = [path for path in unseen if not path.resolve().is_relative_to(output)]
    if note := passed_over(folder, files, unseen):
        print(note, file=sys.stderr)
    return list(filter(is_audio, files))


def _without_results(files: Sequence[Path]) -> list[Path]:
    """Leave out what earlier runs wrote, where the output folder is the one that is searched."""
    folders = {folder for path in files for folder in path.parents[:2]}
    written = {path for folder in folders for path in _written_in(folder)}
    return [path for path in files if path not in written]


def _without_references(files: Sequence[Path]) -> list[Input]:
    """Leave out the references, their sums and further mixtures beside an item's mixture."""
    stems = defaultdict(set)
    for path in files:
        stems[path.parent].add(key(path.stem))
    inputs = []
    for path in files:
        names = stems[path.parent]
        name = key(path.stem)
        mixture = next((each for each in MIXTURES if each in names), None)
        sources = {source for known in REFERENCES if known <= names for source in known}
        if not (mixture and sources):
            inputs.append(Input(path))
        elif name == mixture:
            inputs.append(Input(path, is_track=True))
        elif name not in {*sources, *MIXTURES} and not parts_of(name, sources):
            inputs.append(Input(path))
    return inputs


def find_inputs(arguments: Sequence[Path], output: Path, tracks: bool) -> list[Input]:
    """List each file once. A folder without audio stays in the list, to be reported.

    With `tracks`, the reference stems of a data set in a searched folder are passed over.
    """
    inputs: dict[Path, Input] = {}
    for given in arguments:
        files = audio_in(given, output) if os.path.isdir(given) else []
        if files and given.resolve() == output.resolve():
            files = _without_results(files)
        found = _without_references(files) if tracks else [Input(path) for path in files]
        if count := len(files) - len(found):
            print(
                f"{given}: passed over {count} reference stems that lie beside their mixture; "
                "name a stem's file to separate it too",
                file=sys.stderr,
            )
        for item in found or [Input(given)]:
            if item.is_track or location(item.path) not in inputs:
                inputs[location(item.path)] = item
    return list(inputs.values())
