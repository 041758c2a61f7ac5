"""The items below a folder of references, and the stems in a folder."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from priorsep.audio.musdb import STREAMS, SUFFIX, StemStream, is_stem_file
from priorsep.audio.reading import AudioFile
from priorsep.commands.pairing import MIXTURES, key
from priorsep.errors import UserError


class Stem(NamedTuple):
    """A source's audio: a file, or one stream of a `.stem.mp4`."""

    name: str
    path: Path
    stream: int | None = None

    def open(self) -> AudioFile:
        """Read and check its header."""
        return AudioFile(self.path) if self.stream is None else StemStream(self.path, self.stream)


@dataclass(frozen=True)
class Item:
    """One folder of stems, or one `.stem.mp4`.

    Attributes:
        path: That folder or file.
        files: Its audio.
    """

    path: Path
    files: list[Stem]

    def stems(self) -> dict[str, Stem]:
        """Return the sources by their keys, without the mixture."""
        stems: dict[str, Stem] = {}
        for stem in self.files:
            if key(stem.name) in MIXTURES:
                continue
            if (other := stems.setdefault(key(stem.name), stem)) != stem:
                raise UserError(
                    f"{other.path} and {stem.path.name} are the same source; remove one"
                )
        return stems

    def mixtures(self) -> list[Stem]:
        """Return the files that are named like a mixture. The first counts."""
        return [stem for name in MIXTURES for stem in self.files if key(stem.name) == name]


def find_items(root: Path, files: Iterable[Path]) -> dict[Path, Item]:
    """Group the audio `files` below `root` into items, by their names relative to it."""
    items: dict[Path, Item] = {}
    for path in files:
        if is_stem_file(path):
            name = path.parent.relative_to(root) / path.name[: -len(SUFFIX)]
            item = Item(path, [Stem(source, path, i) for i, source in enumerate(STREAMS)])
            known = items.setdefault(name, item)
        else:
            item = Item(path.parent, [])
            known = items.setdefault(path.parent.relative_to(root), item)
            known.files.append(Stem(path.stem, path))
        if known.path != item.path:
            raise UserError(f"{known.path} and {item.path} are the same item; move one away")
    return dict(sorted(items.items()))
