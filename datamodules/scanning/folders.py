"""Reading a plain folder of solos or of aligned stems."""

import logging
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Literal, NamedTuple

from datamodules.caching.audio import cache_folder
from datamodules.scanning.catalog import Catalog, Clip, Item, Stream, existing_root
from datamodules.scanning.splitting import divide
from priorsep.audio.discovery import find_audio, is_audio, passed_over, subfolders, walk
from priorsep.audio.reading import AudioError, AudioFile
from priorsep.names import (
    MIXTURES,
    SPLIT_FOLDERS,
    key,
    left_out_of,
    named_like_sums,
    parts_of,
    sounding_like_sums,
    source_names,
)

log = logging.getLogger("priorsep")
ADVICE = "<root>/<source>/**/*.wav for solos, or <root>/<item>/<source>.wav for aligned stems"
ON_REQUEST = "used only where a setting names it"
COMPARED_ITEMS = 3  # Of those with the same names, which show whether a stem is a sum.
Layout = Literal["auto", "solos", "stems"]


class _Folder(NamedTuple):
    """A folder with its `name` within its split, and audio files at any depth."""

    path: Path
    name: str
    split: str
    files: list[Path]


def _item_folders(top: _Folder) -> list[_Folder]:
    """Return the uppermost folders, at or below `top`, that hold audio directly."""
    holding = {path.parent for path in top.files}
    files = defaultdict(list)
    for path in top.files:
        files[next(parent for parent in reversed(path.parents) if parent in holding)].append(path)
    return [
        _Folder(folder, folder.relative_to(top.path.parent).as_posix(), top.split, own)
        for folder, own in files.items()
    ]


def _holds_stems(tops: Sequence[_Folder], wanted: Collection[str]) -> bool:
    """Tell <item>/<source>.wav from <source>/<take>.wav, where takes may share names too."""
    keys = {key(name) for name in wanted}
    if any(key(top.name) in keys for top in tops):
        return False
    if any(key(path.stem) in {*keys, "mixture"} for top in tops for path in top.files):
        return True
    names = Counter(key(path.stem) for top in tops for path in top.files if path.parent == top.path)
    usual = [name for name, count in names.items() if count > len(tops) / 2]
    words = [name for name in usual if name.isalpha() or left_out_of(name, usual)]
    return len(words) >= 2 or any(name in MIXTURES for name in usual)


def _add_solos(catalog: Catalog, tops: Sequence[_Folder], wanted: Sequence[str]) -> None:
    names = source_names((top.name for top in tops), wanted)
    usual = set()
    for top in tops:
        source = names[key(top.name)]
        for path in top.files:
            name = path.relative_to(top.path.parent).as_posix()
            catalog.items.append(Item(name, top.split, {source: (Stream(path),)}))
        if key(source) in MIXTURES:
            reason = "to score mixtures, put each beside its stems as <item>/mixture.wav"
        elif parts_of(key(source), names):
            reason = "it is named like a sum of other sources"
        else:
            usual.add(source)
            continue
        if source not in wanted:
            catalog.skipped[top.path] = f"{ON_REQUEST}; {reason}"
    catalog.default_sources = tuple(sorted(usual))


def _files_of(folder: _Folder, catalog: Catalog) -> tuple[dict[str, Path], Clip]:
    """Return an item's stems by their keys, and its mixture."""
    stems: dict[str, Path] = {}
    mixtures = []
    for path in folder.files:
        if path.parent != folder.path:
            catalog.skipped[path] = "in a folder inside an item"
        elif key(path.stem) in MIXTURES:
            mixtures.append(path)
        elif (other := stems.setdefault(key(path.stem), path)) != path:
            reason = f"{other.name} and {path.name} are the same source; remove one"
            catalog.skipped[folder.path] = reason
            return {}, ()
    mixtures.sort(key=lambda path: MIXTURES.index(key(path.stem)))
    for path in mixtures[1:]:
        catalog.skipped[path] = f"{mixtures[0].name} is the item's mixture"
    if not stems:
        catalog.skipped[folder.path] = "a mixture without stems"
    return stems, tuple(map(Stream, mixtures[:1]))


def _sums(items: Iterable[Mapping[str, Path]]) -> set[str]:
    """Return the keys of the stems that contain others of their item."""
    alike = defaultdict(list)
    for stems in items:
        alike[frozenset(stems)].append(stems)
    found: set[str] = set()
    heard: set[str] = set()
    for keys, examples in sorted(alike.items(), key=lambda pair: -len(pair[0])):
        if len(keys) > 2 and not keys <= heard:  # Each name is tried once, to keep a scan quick.
            heard |= keys
            with suppress(AudioError):
                found |= sounding_like_sums({k: AudioFile(p) for k, p in examples[0].items()})
        claimed = {stem for stem in keys if parts_of(stem, keys)}
        for stems in examples[:COMPARED_ITEMS] if claimed else ():
            with suppress(AudioError):  # The file is named when it is decoded.
                claimed -= named_like_sums({k: AudioFile(path) for k, path in stems.items()})
        found |= claimed
    return found


def _add_stems(catalog: Catalog, tops: Sequence[_Folder], wanted: Sequence[str]) -> None:
    found = [(f, *_files_of(f, catalog)) for top in tops for f in _item_folders(top)]
    names = source_names((path.stem for _, files, _ in found for path in files.values()), wanted)
    sums = {names[stem] for stem in _sums(files for _, files, _ in found)}
    usual = set()
    for folder, files, mixture in found:
        stems: dict[str, Clip] = {}
        for stem, path in files.items():
            source = names[stem]
            if (other := stems.setdefault(source, (Stream(path),))[0].path) != path:
                catalog.skipped[path] = f"{other.name} is the same source"
            elif source in sums and source not in wanted:
                catalog.skipped[path] = f"a sum of other stems, {ON_REQUEST}"
        usual |= stems.keys() - sums
        for source in wanted:
            if source not in stems and (parts := parts_of(key(source), files)):
                stems[source] = tuple(Stream(files[part]) for part in parts)
        if stems:
            catalog.items.append(Item(folder.name, folder.split, stems, mixture))
    catalog.default_sources = tuple(sorted(usual))
    for source in sums.intersection(wanted):
        if parts := parts_of(key(source), [key(name) for name in wanted]):
            log.warning("Warning: %s contains %s, which then counts twice", source, parts[0])


def read_folder(
    root: str | Path | None,
    layout: Layout = "auto",
    wanted: Sequence[str] = (),
    split: str | None = None,
) -> Catalog:
    """Find a folder's items. Outside of split folders they go to `split`, or are left undivided."""
    root = existing_root(root, ADVICE)
    parts = {
        folder: SPLIT_FOLDERS[key(folder.name)]
        for folder in subfolders(root)
        if key(folder.name) in SPLIT_FOLDERS and (subfolders(folder) or not find_audio(folder))
    }
    skipped = dict.fromkeys(
        (path for part in [root, *parts] for path in sorted(part.iterdir()) if is_audio(path)),
        "not inside a source's or an item's folder",
    )
    for folder in subfolders(root) if parts else ():
        if folder not in parts and find_audio(folder):
            skipped[folder] = "beside the split folders; move it into one"
    tops = [
        _Folder(folder, folder.name, name, find_audio(folder))
        for part, name in (parts or {root: split or "train"}).items()
        for folder in subfolders(part)
    ]
    skipped |= {top.path: "no audio in this folder" for top in tops if not top.files}
    tops = [top for top in tops if top.files]
    unseen: list[Path] = []
    if note := passed_over(root, list(walk(root, unseen)), unseen):
        log.info("%s", note)
    aligned = layout == "stems" or (layout == "auto" and _holds_stems(tops, wanted))
    catalog = Catalog(
        root,
        "aligned stems" if aligned else "solos",
        ADVICE,
        aligned,
        skipped=skipped,
        has_splits=bool(parts or split),
        how_split="by its split folders" if parts else f"all of which is the {split} split",
    )
    (_add_stems if aligned else _add_solos)(catalog, tops, wanted)
    return catalog.checked()


def scan_folder(root: str | Path | None) -> Catalog:
    """Find a folder's items, and split them as a new run would."""
    return divide(read_folder(root), cache_folder())[0]
