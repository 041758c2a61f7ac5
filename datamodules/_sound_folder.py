"""The DataModule of one folder of recordings."""

from datamodules.corpus import CorpusData
from datamodules.scanning import _sounds
from datamodules.scanning._sounds import ADVICE as ADVICE
from datamodules.scanning.catalog import Catalog


class SoundFolder(CorpusData):
    """All audio below `root`. Each recording is split in time, so one file is enough."""

    SOURCE = _sounds.SOURCE

    def scan(self) -> Catalog:
        return _sounds.scan_sounds(self.root)
