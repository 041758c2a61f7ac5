"""Slakh2100 (Manilow et al., 2019): original, redux and BabySlakh."""

import re
from pathlib import Path

import yaml

from datamodules.corpus import CorpusData
from datamodules.scanning.catalog import SPLITS, Catalog, Clip, Item, Stream, largest_copy
from priorsep.audio.discovery import is_audio, subfolders
from priorsep.errors import UserError
from priorsep.files import read_text

ADVICE = (
    "<split>/Track00001/{metadata.yaml,stems/S00.flac} (zenodo.org/record/4599666), or "
    "BabySlakh's Track00001/… (zenodo.org/record/4603870)"
)
SOURCES = ("bass", "drums", "guitar", "piano")
BABY_TRACKS = 20
#: Stems that were rendered as white noise or, in track 1500, as a stuck tone.
BROKEN = {
    *[(357, "S03"), (377, "S07"), (385, "S00"), (398, "S00"), (400, "S00"), (629, "S01")],
    *[(633, "S01"), (749, "S01"), (1629, "S00"), (1500, "S12"), (1500, "S13")],
}


def _track_folders(folder: Path) -> list[Path]:
    return [track for track in subfolders(folder) if re.fullmatch(r"Track\d{5}", track.name)]


def _all_tracks(root: Path) -> list[Path]:
    splits = [folder for folder in subfolders(root) if folder.name in SPLITS]
    return [track for folder in splits or [root] for track in _track_folders(folder)]


def _read_track(track: Path, catalog: Catalog) -> tuple[dict[str, Clip], str]:
    """Return the stems by instrument class, and the identifier of the track's MIDI file."""
    loader = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
    metadata = yaml.load(read_text(track / "metadata.yaml"), loader)
    # The files that exist count: `audio_rendered` is wrong in BabySlakh.
    files = {path.stem: path for path in sorted(track.glob("stems/*")) if is_audio(path)}
    stems: dict[str, Clip] = {}
    for name, path in files.items():
        if (int(track.name[5:]), name) in BROKEN:
            catalog.skipped[path] = "known to be rendered wrongly"
        elif name not in metadata["stems"]:
            catalog.skipped[path] = "not listed in metadata.yaml"
        else:
            source = metadata["stems"][name]["inst_class"].lower().removesuffix(" (continued)")
            stems[source] = (*stems.get(source, ()), Stream(path))
    return stems, str(metadata.get("UUID", track.name))


def _split(track: Path, baby: bool) -> str:
    number = int(track.name[5:])
    if track.parent.name in SPLITS:
        return track.parent.name
    if baby:
        return {9: "validation", 0: "test"}.get(number % 10, "train")
    return SPLITS[(number > 1500) + (number > 1875)]


def _scan_copy(root: Path) -> Catalog:
    tracks = _all_tracks(root)
    baby = all(track.parent == root and int(track.name[5:]) <= BABY_TRACKS for track in tracks)
    redux = (root / "omitted").is_dir() or "redux" in root.resolve().name
    edition = "BabySlakh" if baby else "Slakh2100 redux" if redux else "Slakh2100"
    catalog = Catalog(root, edition, ADVICE, True, SOURCES)
    if (root / "omitted").is_dir():
        catalog.skipped[root / "omitted"] = "duplicates that Slakh2100 redux leaves out"
    # The original repeats MIDI files across splits. The test split keeps them, then validation.
    homes: dict[str, str] = {}
    for track in sorted(tracks, key=lambda track: -SPLITS.index(_split(track, baby))):
        split = _split(track, baby)
        try:
            stems, midi = _read_track(track, catalog)
        except (UserError, yaml.YAMLError, KeyError, TypeError, AttributeError):
            catalog.skipped[track] = "metadata.yaml is missing or damaged"
            continue
        if not stems:
            catalog.skipped[track] = "no audio in stems/"
        elif homes.setdefault(midi, split) != split:
            catalog.skipped[track] = f"its MIDI file is also in the {homes[midi]} split"
        else:
            catalog.items.append(Item(track.name, split, stems))
    catalog.items.sort(key=lambda item: item.name)
    return catalog


def _is_copy(folder: Path) -> bool:
    return folder.name != "omitted" and bool(_all_tracks(folder))


def scan_slakh(root: str | Path | None) -> Catalog:
    """Find any version at or below `root`."""
    return largest_copy(root, ADVICE, _is_copy, _scan_copy)


class SlakhData(CorpusData):
    """Slakh2100. A source is an instrument class in lower case, with all its stems summed.

    A test mixture is the submix of `sources`: by default bass, drums, guitar and piano.
    """

    def scan(self) -> Catalog:
        return scan_slakh(self.root)
