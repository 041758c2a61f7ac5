"""One LightningDataModule for each corpus, one for plain folders and one for toy signals."""

from datamodules import feeds  # noqa: F401  It fills in FEEDS.
from datamodules.base import SourceData
from datamodules.batches.augmentation import Augmentation
from datamodules.corpus import CorpusData
from datamodules.folder import FolderData
from datamodules.maps import MapsData
from datamodules.maps_notes import MapsNotesData
from datamodules.mir1k import Mir1kData
from datamodules.mixed import SCANNERS, MixedData
from datamodules.musdb18 import MusdbData
from datamodules.pieces import PiecesData
from datamodules.scanning.catalog import Catalog, Item, Stream, existing_root, stable_split
from datamodules.slakh import SlakhData
from datamodules.supra import SupraData
from datamodules.toy import ToyData
from datamodules.toy_notes import ToyNotesData
from datamodules.vctk import VctkData

__all__ = [
    "SCANNERS",
    "Augmentation",
    "Catalog",
    "CorpusData",
    "FolderData",
    "Item",
    "MapsData",
    "MapsNotesData",
    "Mir1kData",
    "MixedData",
    "MusdbData",
    "PiecesData",
    "SlakhData",
    "SourceData",
    "Stream",
    "SupraData",
    "ToyData",
    "ToyNotesData",
    "VctkData",
    "existing_root",
    "stable_split",
]
