"""What a corpus holds, as found on disk, before anything is decoded."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from priorsep.audio.discovery import subfolders
from priorsep.errors import UserError
from priorsep.files import as_path
from priorsep.runtime.seeding import derive_seed

SPLITS = ("train", "validation", "test")


class Stream(NamedTuple):
    """An audio file, or one of several streams in it."""

    path: Path
    number: int | None = None


class Channel(NamedTuple):
    """One channel of a short audio file, counted from 0, scaled to the RMS `level`."""

    path: Path
    number: int
    level: float


#: What is summed into one signal.
Clip = tuple[Stream | Channel, ...]


@dataclass(frozen=True)
class Item:
    """One recording, or the aligned stems of one piece.

    Attributes:
        name: Unique in the corpus.
        split: One of `SPLITS`.
        stems: Each source's audio.
        mixture: The corpus's own mixture, if it has one.
        notes: A file of note annotations.
        span: The part that belongs to `split`, as fractions of the length.
    """

    name: str
    split: str
    stems: dict[str, Clip]
    mixture: Clip = ()
    notes: Path | None = None
    span: tuple[float, float] = (0.0, 1.0)


@dataclass
class Catalog:
    """The result of scanning a corpus.

    Attributes:
        root: Where it was found.
        edition: The name and version of the corpus, for messages.
        advice: What the root should look like and where to get it, for error messages.
        aligned: Whether an item's stems were played together.
        default_sources: The sources to use when none are named. Default: all.
        items: Everything usable.
        skipped: What was left out, with the reason.
        has_splits: Without them, all items are in `train` until a DataModule divides them.
        how_split: For messages.
    """

    root: Path
    edition: str
    advice: str
    aligned: bool = False
    default_sources: tuple[str, ...] = ()
    items: list[Item] = field(default_factory=list)
    skipped: dict[Path, str] = field(default_factory=dict)
    has_splits: bool = True
    how_split: str = "by the corpus's rule"

    @cached_property
    def sources(self) -> list[str]:
        """Every source that some item has, once the scan has ended."""
        return sorted({name for item in self.items for name in item.stems})

    def left_over(self, item: Item, sources: Iterable[str]) -> list[Path]:
        """Return the files of an item's stems that are in none of `sources`, nor `skipped`."""
        used = {stream for name in sources for stream in item.stems.get(name, ())}
        paths = [
            stream.path for clip in item.stems.values() for stream in clip if stream not in used
        ]
        return [path for path in dict.fromkeys(paths) if path not in self.skipped]

    def checked(self) -> "Catalog":
        """Return the catalog, unless it is empty."""
        if not self.items:
            reasons = "".join(f" ({path}: {why})" for path, why in list(self.skipped.items())[:1])
            raise UserError(f"{self.root}: no usable audio{reasons}; expected {self.advice}")
        return self


def stable_split(key: str, validation: float = 0.1, test: float = 0.1) -> str:
    """Assign a speaker, piece or file by a hash of its name, which other files cannot move."""
    position = derive_seed("split", key) / 2**63
    return "test" if position < test else "validation" if position < test + validation else "train"


def existing_root(root: str | Path | None, advice: str) -> Path:
    """Return `root` as a path, or say what was expected there."""
    if root is None:
        raise UserError(f"data.root is not set; pass --data.root PATH with {advice}")
    if not (path := as_path(root)).is_dir():
        raise UserError(f"{path}: no such folder; expected {advice}")
    return path


def _find_copies(root: Path, is_copy: Callable[[Path], bool], depth: int = 3) -> list[Path]:
    """Return the folders at or below `root` that are copies, without looking inside those."""
    if is_copy(root):
        return [root]
    children = subfolders(root) if depth else []
    return [copy for child in children for copy in _find_copies(child, is_copy, depth - 1)]


def largest_copy(
    root: str | Path | None,
    advice: str,
    is_copy: Callable[[Path], bool],
    scan: Callable[[Path], Catalog],
) -> Catalog:
    """Choose among the copies of a corpus below `root`; mixing versions would leak test data."""
    root = existing_root(root, advice)
    catalogs = map(scan, _find_copies(root, is_copy))
    ranked = sorted(catalogs, key=lambda catalog: (len(catalog.items), catalog.edition))
    chosen = ranked.pop() if ranked else Catalog(root, "", advice)
    for other in ranked:
        chosen.skipped[other.root] = (
            f"another copy ({other.edition}); give it as the root to use it"
        )
    return chosen.checked()
