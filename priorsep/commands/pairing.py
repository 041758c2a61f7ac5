"""Which of a tool's files are scored against which references, going by their names."""

import unicodedata
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import NamedTuple

from priorsep.errors import UserError

MIXTURES = ("mixture", "linear_mixture", "mix")
WITHOUT_VOCALS = ("accompaniment", "instrumental")


def key(name: str) -> str:
    """Return a name without what differs between tools and systems: case and accents' encoding."""
    return unicodedata.normalize("NFC", name).casefold()


def _keys(folder: Path) -> str:
    # Tools name the output for MUSDB18's `<song>.stem.mp4` after all but its last suffix.
    return "".join(f"/{key(part).removesuffix('.stem')}" for part in folder.parts) + "/"


class EstimateFolders:
    """Finds an item's estimates below `root`, where a tool may have added or dropped a level.

    Args:
        root: The tool's output folder.
        folders: Those below it that hold audio, relative to it.
        items: The references' folders, relative to their own root.
    """

    def __init__(self, root: Path, folders: Sequence[Path], items: Sequence[Path]) -> None:
        self.root, self.folders = root, {folder: _keys(folder) for folder in folders}
        self.items = {item: _keys(item) for item in items}

    def find(self, item: Path, name: str) -> Path:
        """Return the folder for an item, whose own folder is called `name`."""
        if item in self.folders:
            return self.root / item
        wanted = [_keys(Path(name)), "/"] if not item.parts else [_keys(item), _keys(Path(name))]
        others = [keys for other, keys in self.items.items() if other != item]
        for part in wanted:
            found = [folder for folder, keys in self.folders.items() if part in keys]
            if not found or any(part in keys for keys in others):
                continue
            found = [folder for folder in found if not set(folder.parents) & set(found)]
            if len(found) > 1:
                raise UserError(
                    f"{self.root}: both {found[0]} and {found[1]} could hold the estimates of "
                    f"{name}; give the folder of one model"
                )
            return self.root / found[0]
        if (self.root / item).is_dir():
            return self.root / item
        raise UserError(
            f"{self.root / item}: no such folder; estimates go in <item>/<source>.<ext>"
        )


def left_out_of(stem: str, stems: Collection[str]) -> str | None:
    """Return the one of `stems` that a stem such as `no_drums` is everything but. All are keys."""
    if stem in WITHOUT_VOCALS:
        return "vocals" if "vocals" in stems else None
    prefix, _, source = stem.partition("_")
    return source if prefix in ("no", "minus") and source in stems else None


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
        sources = [stem for stem in stems if not lacking.get(stem)]
        return sources, {source: stem for stem, source in reversed(lacking.items()) if source}

    sources, true_rests = split(references)
    guesses, guessed_rests = split(estimates)
    pairs = []
    for source in sorted({*true_rests, *guessed_rests} & {*guesses}):
        true, guessed = true_rests.get(source), guessed_rests.get(source)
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
