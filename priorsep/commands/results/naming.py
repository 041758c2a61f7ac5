"""Which folder belongs to which input.

A folder is named after its input's stem. Where stems collide, as many parent folders as tell the
inputs apart are put in front. An input that a folder records as its own keeps that folder.
"""

import hashlib
import os
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path

from priorsep.commands.results.inputs import Input, is_stem_file
from priorsep.commands.results.record import location, owner_of, recorded_input
from priorsep.names import MIXTURES, key


def _stem(path: Path) -> str:
    stem = Path(path.stem).stem if is_stem_file(path) else path.stem
    return stem.rstrip(". ") or "audio"


def _with_suffix(path: Path) -> str:
    return f"{_stem(path)}-{path.suffix[1:].lower() or 'audio'}"


def _with_digest(path: Path) -> str:
    """For names that differ only in case, or for which no other folder is left."""
    return f"{_stem(path)[:50]}-{hashlib.sha256(os.fsencode(path.name)).hexdigest()[:8]}"


def _names(path: Path, leaf: str) -> list[Path]:
    """List `leaf` behind no parent folder of an absolute path, behind one, two and so on.

    A file that is just called `mixture` is known by its parent folders alone.
    """
    parents = path.parent.parts[1:]
    last = "" if key(leaf) in MIXTURES else leaf
    return [Path(leaf), *(Path(*parents[-n:], last) for n in range(1, len(parents) + 1))]


def _key(name: Path) -> str:
    return key(name.as_posix())


def _distinguishing_depth(paths: Sequence[Path]) -> int:
    """Return how many parent folders it takes to tell these files' folders apart."""
    folders = {tuple(map(key, path.parent.parts[::-1])) for path in paths}
    depth = 0
    while len({folder[:depth] for folder in folders}) < len(folders):
        depth += 1
    return depth


class Folders:
    """Gives each of a batch's inputs a folder of its own in `output`.

    Attributes:
        plan: The folder of each input, in the order of the inputs.
    """

    def __init__(self, inputs: Sequence[Input], output: Path) -> None:
        self.output = output
        self._absolute = {item.path: Path(os.path.abspath(item.path)) for item in inputs}
        self._leaves = self._choose_leaves()
        namesakes = defaultdict(list)
        for path in self._absolute.values():
            namesakes[key(_stem(path))].append(path)
        depths = {stem: _distinguishing_depth(paths) for stem, paths in namesakes.items()}
        self._depths = {
            path: max(depths[key(_stem(self._absolute[path]))], int(is_track))
            for path, is_track in inputs
        }
        self._holders: dict[str, Path] = {}
        # An input's own folder comes before a moved input's, and a plain name before a made one.
        waiting = sorted(self._absolute, key=self._rank)
        names: dict[Path, Path] = {}
        for find in (self._recorded, self._moved, self._free):
            for path in waiting:
                if path not in names and (name := find(path)):
                    names[path] = name
                    self._holders[_key(name)] = path
        self.plan = {item.path: output / names[item.path] for item in inputs}

    def current(self, path: Path) -> Path:
        """Return an input's folder as things stand now, since other processes take folders too."""
        name = self._recorded(path) or self._moved(path) or self._free(path)
        self._holders[_key(name)] = path
        return self.output / name

    def _choose_leaves(self) -> dict[Path, str]:
        """Tell files of one folder and stem apart, such as `song.wav` and `song.flac`."""
        leaves = {path: _stem(absolute) for path, absolute in self._absolute.items()}
        for longer in (_with_suffix, _with_digest):
            places = {path: _key(self._absolute[path].parent / leaves[path]) for path in leaves}
            counts = Counter(places.values())
            for path, place in places.items():
                if counts[place] > 1:
                    leaves[path] = longer(self._absolute[path])
        return leaves

    def _rank(self, path: Path) -> tuple[int, bool, Path]:
        absolute = self._absolute[path]
        return self._depths[path], self._leaves[path] != _stem(absolute), absolute

    def _last_resort(self, path: Path) -> Path:
        code = hashlib.sha256(os.fsencode(location(path))).hexdigest()[:16]
        return Path(f"{_stem(self._absolute[path])[:50]}-{code}")

    def _is_open_to(self, path: Path, name: Path) -> bool:
        return self._holders.get(_key(name), path) == path

    def _existing(self, path: Path) -> Iterator[Path]:
        """Yield the folders that there are of all those that an input could ever have got."""
        absolute = self._absolute[path]
        names = [
            name
            for spelling in {absolute: None, location(path): None}
            for leaf in (_stem(absolute), _with_suffix(absolute), _with_digest(absolute))
            for name in _names(spelling, leaf)
        ]
        for name in dict.fromkeys([*names, self._last_resort(path)]):
            if self._is_open_to(path, name) and os.path.isdir(self.output / name):
                yield name

    def _recorded(self, path: Path) -> Path | None:
        for name in self._existing(path):
            if recorded_input(self.output / name) == location(path):
                return name
        return None

    def _moved(self, path: Path) -> Path | None:
        for name in self._existing(path):
            record = owner_of(self.output / name)
            if record and record.is_of_moved(path, self.output / name):
                return name
        return None

    def _options(self, path: Path) -> Iterator[Path]:
        absolute = self._absolute[path]
        depth = self._depths[path]
        plain = _names(absolute, self._leaves[path])[depth:]
        suffixed = _names(absolute, _with_suffix(absolute))[depth:]
        for name, other in zip(plain, suffixed, strict=True):
            # A data set's own folder is no place for stems that are named like its references.
            is_home = (self.output / name).resolve() == location(path).parent
            if is_home and key(self._leaves[path]) in MIXTURES:
                yield other
                continue
            yield name
            owner = recorded_input(self.output / name)
            if owner and owner.parent == location(path).parent:
                yield other

    def _free(self, path: Path) -> Path:
        for name in self._options(path):
            if self._is_open_to(path, name) and not owner_of(self.output / name):
                return name
        return self._last_resort(path)
