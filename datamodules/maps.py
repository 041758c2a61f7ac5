"""MAPS (Emiya et al., 2010) as solo piano audio."""

import re
from pathlib import Path
from typing import NamedTuple

from datamodules.corpus import CorpusData
from datamodules.scanning.catalog import Catalog, Item, Stream, existing_root, stable_split
from priorsep.audio.discovery import is_audio, walk

ADVICE = (
    "files named like MAPS_ISOL_NO_F_S0_M60_AkPnBcht.wav or MAPS_MUS-alb_se3_AkPnBcht.wav, each "
    "with its .txt, at any depth (MAPS is distributed by Télécom Paris's ADASP group)"
)
DISKLAVIER = "enstdk"


class MapsName(NamedTuple):
    """The parts of a file name: ISOL, RAND, UCHO or MUS; what follows; and the piano."""

    subset: str
    rest: str
    piano: str


def parse_name(stem: str) -> MapsName | None:
    """Split a name without its suffix. Pieces contain `_`, so the piano follows the last one."""
    match = re.fullmatch(r"MAPS_(ISOL|RAND|UCHO|MUS)[_-](.+)_([^_]+)", stem, re.IGNORECASE)
    return MapsName(match[1].upper(), match[2], match[3]) if match else None


def _split(name: MapsName) -> str:
    """Pieces go by title, whoever plays them. Notes and chords on the Disklavier are the test."""
    if name.subset == "MUS":
        return stable_split(name.rest.lower())
    if name.piano.lower().startswith(DISKLAVIER):
        return "test"
    return stable_split("_".join(name).lower(), validation=0.2, test=0.0)


def scan_maps(root: str | Path | None) -> Catalog:
    """Find the recordings at any depth, with their annotations where those exist."""
    root = existing_root(root, ADVICE)
    catalog = Catalog(root, "MAPS", ADVICE)
    audio: dict[str, Path] = {}
    notes: dict[str, Path] = {}
    for path in walk(root):
        if parse_name(path.stem) is None:
            if is_audio(path):
                catalog.skipped[path] = "not named like a MAPS file"
        elif path.suffix.lower() == ".txt":
            notes[path.stem.lower()] = path
        elif is_audio(path) and audio.setdefault(path.stem.lower(), path) != path:
            catalog.skipped[path] = f"a second copy of {audio[path.stem.lower()]}"
    catalog.skipped |= {path: "no audio" for key, path in notes.items() if key not in audio}
    for key, path in sorted(audio.items()):
        name = parse_name(path.stem)
        assert name is not None
        stems = {"piano": (Stream(path),)}
        catalog.items.append(Item(path.stem, _split(name), dict(stems), notes=notes.get(key)))
    return catalog.checked()


class MapsData(CorpusData):
    """All of MAPS as solo audio. Its source is `piano`. For notes, see `MapsNotesData`."""

    def scan(self) -> Catalog:
        return scan_maps(self.root)
