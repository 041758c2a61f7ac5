"""MUSDB18 (Rafii et al., 2017): the .stem.mp4 files, their preview, and HQ."""

from collections.abc import Sequence
from pathlib import Path

from datamodules.corpus import CorpusData
from datamodules.scanning.catalog import Catalog, Clip, Item, Stream, largest_copy
from priorsep.audio.discovery import is_hidden, subfolders
from priorsep.audio.musdb import SUFFIX
from priorsep.runtime.ffmpeg import require_ffmpeg

ADVICE = (
    "{train,test}/<song>.stem.mp4 (zenodo.org/record/1117372) or "
    "{train,test}/<song>/{mixture,drums,bass,other,vocals}.wav (zenodo.org/record/3338373)"
)
SOURCES = ("drums", "bass", "other", "vocals")


def _scan_copy(root: Path) -> Catalog:
    require_ffmpeg("musdb")
    import musdb

    # musdb gives the stream order, the targets and the validation songs. Its own track list
    # would stop at the first damaged file, and its decoder starts a process for each read.
    setup = musdb.DB(str(root), subsets=[]).setup
    paths = sorted(path for split in ("train", "test") for path in root.glob(f"{split}/*"))
    paths = [path for path in paths if not is_hidden(path.name)]
    packed = 2 * sum(path.name.endswith(SUFFIX) for path in paths) > sum(map(Path.is_dir, paths))
    catalog = Catalog(root, "MUSDB18" if packed else "MUSDB18-HQ", ADVICE, True, SOURCES)
    for path in paths:
        streams = {
            name: Stream(path, number) if packed else Stream(path / f"{name}.wav")
            for name, number in setup["stem_ids"].items()
        }
        whole = all(streams[name].path.is_file() for name in SOURCES)
        if not whole or packed != path.name.endswith(SUFFIX):
            catalog.skipped[path] = (
                f"not a {SUFFIX} file" if packed else "not a folder of four stems"
            )
            continue
        name = path.name.removesuffix(SUFFIX)
        split = path.parent.name
        if split == "train" and name in setup["validation_tracks"]:
            split = "validation"
        stems: dict[str, Clip] = {
            target: tuple(streams[part] for part in setup["targets"][target])
            for target in (*SOURCES, "accompaniment")
        }
        mixture = (streams["mixture"],) if streams["mixture"].path.is_file() else ()
        catalog.items.append(Item(name, split, stems, mixture))
    return catalog


def _is_copy(folder: Path) -> bool:
    splits = [split for split in subfolders(folder) if split.name in ("train", "test")]
    return any(any(s.glob(pattern)) for s in splits for pattern in (f"*{SUFFIX}", "*/vocals.wav"))


def scan_musdb(root: str | Path | None) -> Catalog:
    """Find MUSDB18 or MUSDB18-HQ at or below `root`, with the official splits."""
    return largest_copy(root, ADVICE, _is_copy, _scan_copy)


class MusdbData(CorpusData):
    """MUSDB18. Sources: drums, bass, other, vocals, and accompaniment for the first three."""

    def scan(self) -> Catalog:
        return scan_musdb(self.root)

    def _is_mixed(self, item: Item, sources: Sequence[str]) -> bool:
        """The papers test fewer sources, such as drums and bass, on their sum."""
        return super()._is_mixed(item, sources) and not self.catalog.left_over(item, sources)
