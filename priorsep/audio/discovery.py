"""Finding audio files in folders."""

import os
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path

from priorsep.errors import UserError
from priorsep.report.tables import some_of

AUDIO_SUFFIXES = {
    # Uncompressed and lossless.
    *[".wav", ".wave", ".bwf", ".rf64", ".w64", ".aif", ".aiff", ".aifc", ".caf", ".au", ".snd"],
    *[".voc", ".sox", ".sph", ".nist", ".ircam", ".8svx", ".dsf", ".dff"],
    *[".flac", ".alac", ".wv", ".ape", ".tta", ".tak", ".shn", ".mlp", ".thd"],
    # Lossy.
    *[".ogg", ".oga", ".opus", ".spx", ".mp3", ".mp2", ".mp1", ".mpa", ".m2a", ".mpga", ".mpc"],
    *[".m4a", ".m4b", ".m4r", ".f4a", ".aac", ".adts", ".latm", ".loas", ".wma", ".mka", ".weba"],
    *[".ac3", ".eac3", ".ec3", ".dts", ".dtshd", ".ra", ".oma", ".aa3", ".aa"],
    # Telephones and dictation.
    *[".amr", ".awb", ".3ga", ".gsm", ".g722", ".qcp", ".dss"],
    # Video.
    *[".mp4", ".m4v", ".mov", ".qt", ".3gp", ".3gpp", ".3g2", ".f4v", ".mkv", ".webm", ".ogv"],
    *[".avi", ".divx", ".wmv", ".asf", ".flv", ".rm", ".rmvb", ".nut", ".mxf", ".dv", ".wtv"],
    *[".mpg", ".mpeg", ".mpe", ".m2p", ".vob", ".mod", ".tod", ".ts", ".mts", ".m2ts", ".m2t"],
}


def is_hidden(name: str) -> bool:
    """Tell dot files and the debris of macOS archives from content.

    A title such as `...And Justice` or `.38 Special` is content.
    """
    return name == "__MACOSX" or re.match(r"\.[^.\d\s]", name) is not None


def is_audio(path: Path) -> bool:
    """Judge by the name alone."""
    return path.suffix.lower() in AUDIO_SUFFIXES and not is_hidden(path.name)


def _conceals_audio(path: Path) -> bool:
    """Tell whether a hidden file or folder is or holds audio, and not macOS's or our own debris."""
    if path.name.startswith(("._", ".priorsep-")) or path.name == "__MACOSX":
        return False
    if not os.path.isdir(path):
        return path.name.lower().endswith(tuple(AUDIO_SUFFIXES))
    return any(is_audio(Path(name)) for _, _, names in os.walk(path) for name in names)


def walk(root: Path, unseen: list[Path] | None = None) -> Iterator[Path]:
    """Yield the visible files below `root` in a fixed order, following each link once.

    Hidden audio, hidden folders that hold some, and unreadable folders are added to `unseen`.
    """

    def note_unreadable(error: OSError) -> None:
        if unseen is not None:
            unseen.append(Path(error.filename))

    seen = set()
    for folder, folders, names in os.walk(root, onerror=note_unreadable, followlinks=True):
        if (real := os.path.realpath(folder)) in seen:
            folders.clear()
            continue
        seen.add(real)
        if unseen is not None:
            hidden = [Path(folder, name) for name in sorted(folders + names) if is_hidden(name)]
            unseen += filter(_conceals_audio, hidden)
        folders[:] = sorted(name for name in folders if not is_hidden(name))
        yield from (Path(folder, name) for name in sorted(names) if not is_hidden(name))


def find_audio(root: Path) -> list[Path]:
    """List the audio files below `root`, at any depth."""
    return [path for path in walk(root) if is_audio(path)]


def passed_over(folder: Path, files: Sequence[Path], unseen: Sequence[Path] = ()) -> str | None:
    """Count a folder's `files` that are not named like audio, and name what `walk` left unseen."""
    suffixes = Counter(path.suffix.lower() or "no suffix" for path in files if not is_audio(path))
    notes = []
    if suffixes:
        kinds = some_of(suffix for suffix, _ in suffixes.most_common())
        count = "1 file that is" if suffixes.total() == 1 else f"{suffixes.total()} files that are"
        notes.append(f"{count} not named like audio ({kinds})")
    if unseen:
        names = some_of(str(path.relative_to(folder)) for path in unseen)
        count = "file or folder" if len(unseen) == 1 else "files or folders"
        notes.append(f"{len(unseen)} hidden or unreadable {count} ({names})")
    return f"{folder}: passed over {', and '.join(notes)}" if notes else None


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
