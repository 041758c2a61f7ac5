"""One folder of recordings as a corpus of one source."""

from datamodules.scanning.catalog import SPANS, Catalog, Item, Stream, existing_root
from priorsep.audio.discovery import find_audio

ADVICE = "audio files at any depth"
SOURCE = "sound"


def scan_sounds(folder: str | None) -> Catalog:
    """Find all audio below `folder`. Each recording is split in time, so one file is enough."""
    root = existing_root(folder, ADVICE)
    items = [
        Item(str(path.relative_to(root)), split, {SOURCE: (Stream(path),)}, span=span)
        for path in find_audio(root)
        for split, span in SPANS.items()
    ]
    return Catalog(root, "sounds", ADVICE, items=items).checked()
