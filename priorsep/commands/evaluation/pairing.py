"""Which of a tool's files are scored against which references, going by their names."""

from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from priorsep.errors import UserError
from priorsep.names import MIXTURES, SPLIT_FOLDERS, key, left_out_of, parts_of


def _keys(folder: Path) -> str:
    # Tools name the output for MUSDB18's `<song>.stem.mp4` after all but its last suffix.
    return "".join(f"/{key(part).removesuffix('.stem')}" for part in folder.parts) + "/"


class EstimateFolders:
    """Finds an item's estimates below `root`, where a tool may have added or dropped a level.

    Args:
        root: The tool's output folder.
        folders: Those below it that hold audio, relative to it.
        items: The references' folders, relative to their own root.
        owners: For the folders that record their input, the items that they can be of.
        references: The references' root. Folders near it show which names are not a model's.
    """

    def __init__(
        self,
        root: Path,
        folders: Sequence[Path],
        items: Sequence[Path],
        owners: Mapping[Path, Collection[Path]] | None = None,
        references: Path | None = None,
    ) -> None:
        self.root = root
        self.folders = {folder: _keys(folder) for folder in folders}
        self.items = {item: _keys(item) for item in items}
        self.owners = owners or {}
        self.references = references

    def _is_of_namesake(self, folder: Path, item: Path, name: str) -> bool:
        """Tell whether `B/01` is of another album's `01`, or `train/x` of another split's `x`."""
        parts = _keys(folder).strip("/").split("/")
        parents = folder.parts[: parts.index(_keys(Path(name)).strip("/"))]
        home = ((self.references or Path()).resolve() / item).parent
        if not parents or key(parents[-1]) == key(home.name):
            return False
        if key(parents[-1]) in SPLIT_FOLDERS and key(home.name) in SPLIT_FOLDERS:
            return True
        if item.parent.parts and key(home.name) not in SPLIT_FOLDERS:
            return True
        rival = home.parent / parents[-1] / name
        return rival.is_dir() and not rival.is_relative_to(self.root.resolve())

    def _by_name(self, item: Path, name: str) -> list[Path]:
        others = [keys for other, keys in self.items.items() if other != item and other.parts]
        free = {f: keys for f, keys in self.folders.items() if item in self.owners.get(f, [item])}
        for part in [_keys(item), _keys(Path(name))] if item.parts else [_keys(Path(name))]:
            if any(part in keys for keys in others):
                continue
            found = [
                folder
                for folder, keys in free.items()
                if part in keys
                and not any(other in keys and other not in part for other in others)
                and not self._is_of_namesake(folder, item, name)
            ]
            if found:
                return [folder for folder in found if not set(folder.parents) & set(found)]
        return []

    def _unnamed(self, item: Path) -> list[Path]:
        """Return the folders that only a record, or being the only one, ties to the item."""
        if recorded := [folder for folder, items in self.owners.items() if {*items} == {item}]:
            return recorded
        is_alone = len(self.items) == len(self.folders) == 1 and not self.owners
        return [f for f in self.folders if is_alone and not item.parts and key(str(f)) in MIXTURES]

    def find(self, item: Path, name: str) -> Path:
        """Return the folder for an item, whose own folder is called `name`."""
        owners = self.owners.get(item) or [item]
        if item in self.folders and item in owners:
            return self.root / item
        found = self._by_name(item, name) or self._unnamed(item)
        if len(found) > 1:
            raise UserError(
                f"{self.root}: both {found[0]} and {found[1]} could hold the estimates of "
                f"{name}; give the folder of one model"
            )
        if found:
            return self.root / found[0]
        if item not in owners:
            raise UserError(
                f"{self.root / item}: its stems were separated from the mixture of {min(owners)}; "
                f"separate the mixture of {name}"
            )
        missing = self.root / (item if item.parts else name)
        if missing.is_dir() and missing.relative_to(self.root) not in self.folders:
            return missing
        raise UserError(
            f"{missing}: no such folder; give the folder that holds the estimates as "
            "<item>/<source>.<ext>"
        )


class NoEstimateError(Exception):
    """A reference, whose key is the argument, has nothing to be compared with."""


class Target(NamedTuple):
    """One row of scores: the sum of these estimates against the sum of these references."""

    name: str
    references: list[str]
    estimates: list[str]


def plan_problems(
    references: Sequence[str], estimates: Sequence[str], own: Collection[str] = ()
) -> list[list[Target]]:
    """Split an item into problems, whose targets each add up to the mixture.

    The first has all the sources, if all were estimated. Each further one is a source against
    the rest. A side that has no file for the rest gets the sum of its other sources.

    Args:
        references: Their keys, without the mixture.
        estimates: The same.
        own: References that are sources of their own, though they are named like sums.

    Raises:
        NoEstimateError: A source lacks its estimate, and no two-stem split explains that.
    """

    def split(stems: Sequence[str]) -> tuple[list[str], dict[str, str]]:
        lacking = {stem: left_out_of(stem, references) for stem in stems if stem not in own}
        sums = [stem for stem in lacking if lacking[stem] or parts_of(stem, references)]
        sources = [stem for stem in stems if stem not in sums]
        return sources, {source: stem for stem, source in reversed(lacking.items()) if source}

    sources, true_rests = split(references)
    guesses, guessed_rests = split(estimates)
    pairs = []
    for source in sorted({*true_rests, *guessed_rests} & {*guesses}):
        true = true_rests.get(source)
        guessed = guessed_rests.get(source)
        rest = Target(
            true or guessed_rests[source],
            [true] if true else [other for other in sources if other != source],
            [guessed] if guessed else [other for other in guesses if other != source],
        )
        if not rest.estimates:
            raise NoEstimateError(rest.name)
        if rest.references:
            pairs.append([Target(source, [source], [source]), rest])
    paired = {pair[0].name for pair in pairs}
    missing = [source for source in sources if source not in guesses]
    has_two_references = len(sources) == 1
    has_two_estimates = missing and {*sources} & {*guesses} == paired <= {*guessed_rests}
    if pairs and (has_two_references or has_two_estimates):
        return pairs
    if missing:
        raise NoEstimateError(missing[0])
    return [[Target(source, [source], [source]) for source in sources], *pairs]
