"""One folder of recordings as a corpus of one source."""

from datamodules.corpus import CorpusData
from datamodules.folder import SPANS
from datamodules.scanning.catalog import Catalog, Item, Stream, existing_root
from priorsep.audio.discovery import find_audio

ADVICE = "audio files at any depth"


class SoundFolder(CorpusData):
    """All audio below `root`. Each recording is split in time, so one file is enough."""

    SOURCE = "sound"

    def scan(self) -> Catalog:
        root = existing_root(self.root, ADVICE)
        items = [
            Item(str(path.relative_to(root)), split, {self.SOURCE: (Stream(path),)}, span=span)
            for path in find_audio(root)
            for split, span in SPANS.items()
        ]
        return Catalog(root, "sounds", ADVICE, items=items).checked()
