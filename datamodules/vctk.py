"""The CSTR VCTK corpus (Yamagishi et al., 2019), versions 0.80 and 0.92."""

import re
from functools import partial
from pathlib import Path

from datamodules.corpus import CorpusData
from datamodules.scanning.catalog import Catalog, Item, Stream, largest_copy, stable_split
from priorsep.audio.discovery import is_audio, walk

ADVICE = (
    "wav48_silence_trimmed/p225/p225_001_mic1.flac (datashare.ed.ac.uk/handle/10283/3443) or "
    "VCTK-Corpus/wav48/p225/p225_001.wav"
)
EDITIONS = {"wav48": "VCTK 0.80", "wav48_silence_trimmed": "VCTK 0.92"}


def _scan_copy(both_microphones: bool, folder: Path) -> Catalog:
    catalog = Catalog(folder, EDITIONS[folder.name], ADVICE)
    takes = set()
    for path in walk(folder):
        match = re.fullmatch(r"(([ps]\d+)_\d+)(?:_mic[12])?", path.stem)
        if not match or not is_audio(path):
            catalog.skipped[path] = "not an utterance's audio file"
        elif (name := path.stem if both_microphones else match[1]) not in takes:
            takes.add(name)  # mic1 sorts first; mic2 is the same take.
            catalog.items.append(Item(name, stable_split(match[2]), {"speech": (Stream(path),)}))
    return catalog


def scan_vctk(root: str | Path | None, both_microphones: bool = False) -> Catalog:
    """Find either version at or below `root`, and split it by speaker."""
    scan = partial(_scan_copy, both_microphones)
    return largest_copy(root, ADVICE, lambda folder: folder.name in EDITIONS, scan)


class VctkData(CorpusData):
    """VCTK. Its source is `speech`."""

    def scan(self) -> Catalog:
        return scan_vctk(self.root, self.both_microphones)
