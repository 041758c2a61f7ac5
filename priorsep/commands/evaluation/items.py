"""The items below a folder, their stems, and what `separate`'s records say about those."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from priorsep.audio.musdb import STREAMS, SUFFIX, StemStream, is_stem_file
from priorsep.audio.reading import AudioFile
from priorsep.commands.results.record import digest, read_record
from priorsep.errors import UserError
from priorsep.metrics.identity import DataIdentity, Identity, ModelIdentity
from priorsep.names import MIXTURES, key

DRAW = re.compile(r"sample-([0-9]+)")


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
        draws: Its folders of posterior samples, in order.
    """

    path: Path
    files: list[Stem]
    draws: list["Item"] = field(default_factory=list)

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


def with_draws_inside(
    estimates: Mapping[Path, Item], references: Iterable[Path]
) -> dict[Path, Item]:
    """Make each `<item>/sample-<n>` a draw of its item.

    That does not hold where the references have such names, or the item has stems of its own.
    """
    taken = {key(name.name) for name in references}
    with_stems = {name for name, item in estimates.items() if {*item.files} - {*item.mixtures()}}
    numbers = {
        name: int(match[1])
        for name in estimates
        if name.parent not in with_stems
        if (match := DRAW.fullmatch(key(name.name))) and match[0] not in taken
    }
    items = {name: item for name, item in estimates.items() if name not in numbers}
    for name in sorted(numbers, key=numbers.__getitem__):
        draw = estimates[name]
        items.setdefault(name.parent, Item(draw.path.parent, [])).draws.append(draw)
    return items


def recorded_owners(
    references: Mapping[Path, Item], estimates: Mapping[Path, Item]
) -> dict[Path, set[Path]]:
    """Map folders of estimates to the items whose mixture they were separated from.

    A folder whose input is no item's mixture may come from a copy in another format, and is left
    out. But the name `mixture` tells nothing, so there the folder that held the input decides.
    """
    found = {name: read_record(folder.path, "separate") for name, folder in estimates.items()}
    records = {name: record for name, record in found.items() if record}
    sizes = {record.input_content.size for record in records.values()}
    by_content = defaultdict(set)
    for name, item in references.items():
        for stem in item.mixtures():
            if sizes and stem.path.is_file() and stem.path.stat().st_size in sizes:
                by_content[digest(stem.path)].add(name)
    owners = {}
    for name, record in records.items():
        if record.input_content.sha256 in by_content:
            owners[name] = by_content[record.input_content.sha256]
        elif key(name.name) in MIXTURES:
            home = record.input_path.parent.name
            owners[name] = {n for n, item in references.items() if item.path.resolve().name == home}
    return owners


def changed_files(folder: Path, files: Collection[Path]) -> list[Path]:
    """Return those of the `files` in `folder` that are not what its record says was written."""
    record = read_record(folder, "separate")
    if record is None:
        return []
    written = {key(name): content for name, content in record.files.items()}
    contents = {path: written.get(key(path.relative_to(folder).as_posix())) for path in files}
    return [path for path, content in contents.items() if not (content and content.matches(path))]


def recorded_identity(data: DataIdentity, root: Path, folders: Sequence[Path]) -> Identity:
    """Name the models and settings of the estimates in `folders`, if all records agree on them."""
    records = [read_record(folder, "separate") for folder in folders]
    first = records[0]
    if first is None or not all(
        record and (record.models, record.settings) == (first.models, first.settings)
        for record in records
    ):
        return Identity(data, estimates=str(root))
    others = {name: value for name, value in first.settings.items() if "." not in name}
    settings = {
        name.removeprefix("solver."): value
        for name, value in first.settings.items()
        if name.startswith("solver.")
    }
    seed = others.pop("seed", None)
    solver = {"name": others.pop("solver", None), "settings": settings, **others}
    models = [
        ModelIdentity(model["name"], fingerprint=model["sha256"], revision=model.get("revision"))
        for model in first.models
    ]
    return Identity(data, models, solver, seed if isinstance(seed, int) else None, str(root))
