"""MIR-1K (Hsu and Jang, 2010): karaoke clips with the accompaniment left and the singing right."""

import re
from pathlib import Path
from typing import Any

from datamodules.corpus import CorpusData
from datamodules.scanning.catalog import Catalog, Channel, Item, largest_copy
from priorsep.audio.discovery import is_audio, walk

ADVICE = "Wavfile/<singer>_<song>_<clip>.wav, such as Wavfile/amy_1_01.wav"
SOURCES = ("vocals", "accompaniment")
CHANNELS = {"accompaniment": 0, "vocals": 1}
LEVEL = 10 ** (-26 / 20)  # The RMS of each source in each clip, so that they mix at 0 dB.
TRAINING_SINGERS = ("abjones", "amy")
VALIDATION_CLIPS = ("abjones_5_08", "abjones_5_09", "amy_9_08", "amy_9_09")


def _split(clip: str, singer: str) -> str:
    if clip in VALIDATION_CLIPS:
        return "validation"
    return "train" if singer in TRAINING_SINGERS else "test"


def _scan_copy(folder: Path) -> Catalog:
    catalog = Catalog(folder, "MIR-1K", ADVICE, aligned=True, default_sources=SOURCES)
    for path in walk(folder):
        match = re.fullmatch(r"([a-z]+)_\d+_\d+", path.stem.lower())
        if not match or not is_audio(path):
            catalog.skipped[path] = "not a clip's audio file"
            continue
        stems = {name: (Channel(path, index, LEVEL),) for name, index in CHANNELS.items()}
        catalog.items.append(Item(path.stem, _split(match[0], match[1]), dict(stems)))
    return catalog


def scan_mir1k(root: str | Path | None) -> Catalog:
    """Find the clips at or below `root`, and split them by singer, in the usual way."""
    return largest_copy(root, ADVICE, lambda folder: folder.name.lower() == "wavfile", _scan_copy)


class Mir1kData(CorpusData):
    """MIR-1K. Its sources, `vocals` and `accompaniment`, are each at −26 dBFS in every clip.

    Args:
        sample_rate: In Hz.
    """

    def __init__(self, sample_rate: int = 16000, **kwargs: Any) -> None:
        super().__init__(sample_rate=sample_rate, **kwargs)

    def scan(self) -> Catalog:
        return scan_mir1k(self.root)
