"""SUPRA (Shi et al., 2019): piano rolls rendered to audio."""

import re
from pathlib import Path

from datamodules.corpus import CorpusData
from datamodules.scanning.catalog import Catalog, Item, Stream, existing_root, stable_split
from priorsep.audio.discovery import is_audio, walk
from priorsep.files import read_text

ADVICE = (
    "audio files named like bb988jx6754.wav, .m4a or .mp3, at any depth "
    "(purl.stanford.edu/xf457dx9166; the GitHub repository holds only MIDI)"
)
DRUID = re.compile(r"[a-z]{2}\d{3}[a-z]{2}\d{4}")
PREFERRED = (".wav", ".flac", ".m4a", ".mp3")


def read_labels(index: Path) -> dict[str, str]:
    """Map each roll in an `index.aton` to its publisher's label, which copies of it share."""
    labels = {}
    for roll in re.split(r"@@BEGIN:\s*ROLL", read_text(index)):
        fields = dict(re.findall(r"^@(\w+):[ \t]*(.*?)[ \t]*$", roll, re.MULTILINE))
        if fields.get("DRUID") and fields.get("LABEL"):
            labels[fields["DRUID"]] = fields["LABEL"]
    return labels


def scan_supra(root: str | Path | None) -> Catalog:
    """Find one file for each roll, and split by label where `index.aton` is below `root`."""
    root = existing_root(root, ADVICE)
    catalog = Catalog(root, "SUPRA", ADVICE)
    files = list(walk(root))
    labels: dict[str, str] = {}
    for index in (path for path in files if path.name == "index.aton"):
        labels |= read_labels(index)
    if not labels:
        catalog.edition = "SUPRA without index.aton, so copies of a roll may be in two splits"
    rank = {suffix: place for place, suffix in enumerate(PREFERRED)}
    rolls: dict[str, Path] = {}
    for path in sorted(
        filter(is_audio, files), key=lambda p: rank.get(p.suffix.lower(), len(rank))
    ):
        match = DRUID.match(path.name.lower())
        if not match:
            catalog.skipped[path] = "not named after a roll"
        elif path.stem.lower().endswith("_raw"):
            catalog.skipped[path] = "a raw scan, in which control holes sound as notes"
        elif rolls.setdefault(match[0], path) != path:
            catalog.skipped[path] = f"the same roll as {rolls[match[0]].name}"
    for druid, path in sorted(rolls.items()):
        split = stable_split(labels.get(druid, druid))
        catalog.items.append(Item(druid, split, {"piano": (Stream(path),)}))
    return catalog.checked()


class SupraData(CorpusData):
    """SUPRA. Its source is `piano`."""

    def scan(self) -> Catalog:
        return scan_supra(self.root)
