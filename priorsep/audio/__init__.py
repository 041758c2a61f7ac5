"""Reading, writing, resampling and chunking audio."""

from typing import TYPE_CHECKING

from priorsep.lazy import lazy_names

if TYPE_CHECKING:
    from priorsep.audio.reading import AudioError, AudioFile, read_audio
    from priorsep.audio.resampling import resample
    from priorsep.audio.tags import Tags, read_tags
    from priorsep.audio.writing import write_folder, write_stems

__all__ = [
    "AudioError",
    "AudioFile",
    "Tags",
    "read_audio",
    "read_tags",
    "resample",
    "write_folder",
    "write_stems",
]

__getattr__ = lazy_names(
    __name__,
    {
        "AudioError": "priorsep.audio.reading",
        "AudioFile": "priorsep.audio.reading",
        "Tags": "priorsep.audio.tags",
        "read_audio": "priorsep.audio.reading",
        "read_tags": "priorsep.audio.tags",
        "resample": "priorsep.audio.resampling",
        "write_folder": "priorsep.audio.writing",
        "write_stems": "priorsep.audio.writing",
    },
)
