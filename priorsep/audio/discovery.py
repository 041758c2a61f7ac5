"""Finding audio files in folders."""

import os
from collections.abc import Iterator
from pathlib import Path

from priorsep.errors import UserError

AUDIO_SUFFIXES = {
    *[".wav", ".wave", ".rf64", ".w64", ".flac", ".aif", ".aiff", ".aifc", ".caf", ".au"],
    *[".ogg", ".oga", ".opus", ".mp3", ".m4a", ".aac", ".wma"],
    *[".mp4", ".mov", ".mkv", ".mka", ".webm", ".avi"],
}


def is_hidden(name: str) -> bool:
    """Tell dot files and the debris of macOS archives from content."""
    return name.startswith(".") or name == "__MACOSX"


def is_audio(path: Path) -> bool:
    """Judge by the name alone."""
    return path.suffix.lower() in AUDIO_SUFFIXES and not is_hidden(path.name)


def walk(root: Path) -> Iterator[Path]:
    """Yield the visible files below `root` in a fixed order, following each link once."""
    seen = set()
    for folder, folders, names in os.walk(root, followlinks=True):
        if (real := os.path.realpath(folder)) in seen:
            folders.clear()
            continue
        seen.add(real)
        folders[:] = sorted(name for name in folders if not is_hidden(name))
        yield from (Path(folder, name) for name in sorted(names) if not is_hidden(name))


def find_audio(root: Path) -> list[Path]:
    """List the audio files below `root`, at any depth."""
    return [path for path in walk(root) if is_audio(path)]


def subfolders(folder: Path) -> list[Path]:
    """List the visible folders directly in `folder`."""
    return sorted(path for path in folder.iterdir() if path.is_dir() and not is_hidden(path.name))


def stem_files(folder: Path) -> dict[str, Path]:
    """Map the names of the audio files directly in `folder`, without suffix, to their paths."""
    stems: dict[str, Path] = {}
    for path in sorted(filter(is_audio, folder.iterdir())):
        name = "mixture" if path.stem.lower() == "mixture" else path.stem
        if name in stems:
            raise UserError(f"{stems[name]} and {path.name} are the same source; remove one")
        stems[name] = path
    return stems
