"""What the records in `separate`'s folders say about the stems that are scored."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path

from priorsep.commands.evaluation.items import Item
from priorsep.commands.pairing import MIXTURES, key
from priorsep.commands.results.record import digest, read_record
from priorsep.metrics.identity import DataIdentity, Identity, ModelIdentity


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
    models = [ModelIdentity(model["name"], fingerprint=model["sha256"]) for model in first.models]
    return Identity(data, models, solver, seed if isinstance(seed, int) else None, str(root))
