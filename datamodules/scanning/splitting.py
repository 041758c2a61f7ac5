"""Holding out recordings where a corpus has no split of its own, and keeping a run's choice."""

import logging
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from scipy.cluster.hierarchy import DisjointSet

from datamodules.caching.audio import check_outside
from datamodules.scanning.catalog import SPLITS, Catalog, Item, Stream, stable_split
from datamodules.scanning.copies import originals
from priorsep.report.tables import some_of
from priorsep.runtime.seeding import derive_seed

log = logging.getLogger("priorsep")
IN_TIME = "in time"
#: Each split's part of a recording that has to serve them all.
SPANS = {"train": (0.0, 0.8), "validation": (0.8, 0.9), "test": (0.9, 1.0)}
#: By an item's name, its split or `IN_TIME`.
Choices = dict[str, str]
#: The items that are copies of each other. The first has the shortest path.
_Copies = list[Item]


def _streams(item: Item) -> list[Stream]:
    parts = (clip[0] for clip in item.stems.values())
    return [part if isinstance(part, Stream) else Stream(part.path) for part in parts]


def _recordings(items: Sequence[Item], cache: Path) -> list[_Copies]:
    """Group the items that have sound. Those that share a stem count as one recording.

    If that joins most of them, as a common noise file would, only whole copies count.
    """
    first = originals((stream for item in items for stream in _streams(item)), cache)
    sounds = [frozenset(first[s] for s in _streams(item) if s in first) for item in items]
    joined = DisjointSet(first.values())
    for own in sounds:
        for sound in own:
            joined.merge(sound, next(iter(own)))
    labels: Sequence[Hashable] = [own and joined[next(iter(own))] for own in sounds]
    if 2 * max(Counter(labels).values(), default=0) > len(items):
        labels = sounds
    groups = defaultdict(list)
    for label, item in zip(labels, items, strict=True):
        if label:
            groups[label].append(item)
    return [sorted(group, key=lambda x: (len(x.name), x.name)) for group in groups.values()]


def _having(recordings: Iterable[_Copies], source: str | None) -> list[_Copies]:
    """Return the recordings of `source`, or with None all."""
    return [r for r in recordings if source is None or any(source in item.stems for item in r)]


def _families(catalog: Catalog) -> Sequence[str | None]:
    """Solos are split source by source, and aligned stems all at once."""
    return [None] if catalog.aligned else catalog.sources


def _choose(catalog: Catalog, sources: Sequence[str], cache: Path, known: Choices) -> Choices:
    """Place the training items, so that each of `sources` has some in every split."""
    items = [item for item in catalog.items if item.split == "train"]
    recordings = _recordings(items, cache)
    choices = dict.fromkeys((item.name for item in items), "train")

    def place(recording: _Copies, choice: str) -> None:
        choices.update(dict.fromkeys((item.name for item in recording), choice))

    def is_new(recording: _Copies) -> bool:
        return not any(item.name in known for item in recording)

    for recording in recordings:
        if not is_new(recording):
            place(recording, next(known[item.name] for item in recording if item.name in known))
    for family in () if catalog.has_splits else _families(catalog):
        own = _having(recordings, family)
        hashed = [stable_split(recording[0].name) for recording in own]
        if all(map(is_new, own)) and (len(own) < 3 or {*hashed} == {*SPLITS}):
            for recording, split in zip(own, hashed, strict=True):
                place(recording, IN_TIME if len(own) < 3 else split)
    for source in sources:
        own = _having(recordings, source)
        new = sorted(filter(is_new, own), key=lambda r: derive_seed("split", r[0].name))
        for split in ["validation"] if catalog.has_splits else ["test", "validation"]:
            free = [recording for recording in new if choices[recording[0].name] == "train"]
            is_served = any(choices[r[0].name] in (split, IN_TIME) for r in own)
            if len(new) >= 3 and len(free) >= 2 and not is_served:
                for recording in free[: max(1, round(len(new) / 10))]:
                    place(recording, split)
    return choices | known


def divide(catalog: Catalog, cache: Path, known: Mapping[str, str] = {}) -> tuple[Catalog, Choices]:
    """Return the catalog with the splits that it lacked, and the choices that were made.

    Args:
        catalog: If it has splits, only a missing validation split is taken from the training one.
        cache: Where sketches of the audio are kept.
        known: The choices of a stored run. They hold, and recordings that were added since train.
    """
    sources = (catalog.aligned and catalog.default_sources) or catalog.sources
    stored = dict(known)
    if catalog.has_splits:
        served = {s for item in catalog.items if item.split == "validation" for s in item.stems}
        if not (sources := [source for source in sources if source not in served]):
            return catalog, stored
        stored = {name: "train" if x != "validation" else x for name, x in stored.items()}
    check_outside(cache, catalog.root)
    choices = _choose(catalog, sorted(sources, key=str.casefold), cache, stored)
    items = []
    for item in catalog.items:
        choice = choices[item.name] if item.split == "train" else item.split
        if choice == IN_TIME:
            items += [replace(item, split=split, span=span) for split, span in SPANS.items()]
        else:
            items.append(replace(item, split=choice))
    how = "by a hash of the names, with copies together"
    if any(item.name in stored for item in catalog.items):
        how = "as the run had it"
    elif stored:
        how += ", since no recording has a name that the run knew"
    elif catalog.has_splits:
        moved = "validation" in choices.values()
        how = catalog.how_split + moved * ", with validation items taken from the training split"
    return replace(catalog, items=items, has_splits=True, how_split=how), choices


def first_choices(catalog: Catalog, always_in_time: bool = False) -> Choices:
    """Return the choices of a run from 0.3.0 or earlier, whose checkpoints do not list them."""
    choices = dict.fromkeys((item.name for item in catalog.items), "train")
    for family in () if catalog.has_splits else _families(catalog):
        names = [item.name for (item,) in _having(([x] for x in catalog.items), family)]
        hashed = {name: stable_split(name) for name in names}
        is_whole = {*hashed.values()} == {*SPLITS} and not always_in_time
        choices |= hashed if is_whole else dict.fromkeys(names, IN_TIME)
    return choices


def merged(runs: Iterable[Choices]) -> Choices:
    """Return choices that hold out nothing on which one of the runs trained."""
    order = ["train", IN_TIME, "validation", "test"]
    choices: Choices = {}
    for run in runs:
        for name, choice in run.items():
            choices[name] = min(choices.get(name, choice), choice, key=order.index)
    return choices


def describe(catalog: Catalog, items: Sequence[Item]) -> str:
    """Say in a line how these of the catalog's items are split."""
    whole = Counter(item.split for item in items if item.span == (0, 1))
    cut = {item.name for item in items if item.span != (0, 1)}
    parts = []
    if whole:
        counts = ", ".join(f"{whole[split]} {split}" for split in SPLITS if whole[split])
        parts.append(f"whole recordings: {counts}")
    if cut:
        parts.append(f"recordings cut 80/10/10 in time, for lack of more: {len(cut)}")
    elif whole["train"] and not whole["validation"]:
        parts.append("the end of each training recording validates")
    return f"Split of {catalog.root}, {catalog.how_split}; {'; '.join(parts)}"


def warn_of_leaks(items: Sequence[Item], cache: Path) -> None:
    """Name the recordings that have copies in two splits."""
    uncut = [item for item in items if item.span == (0, 1)]
    splits = {stream: item.split for item in uncut for stream in _streams(item)}
    pairs = [
        f"{stream.path} ({splits[stream]}) is {first.path} ({splits[first]})"
        for stream, first in originals(splits, cache).items()
        if splits[stream] != splits[first]
    ]
    if pairs:
        log.warning("Warning: two splits share a recording, so move one: %s", some_of(pairs))
