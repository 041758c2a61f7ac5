"""The hidden file in which a result folder records its input, models, settings and files."""

import dataclasses
import hashlib
import json
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from priorsep.errors import UserError
from priorsep.files import read_text, write_text

FORMAT = 1
#: By command. All of them may write into the folder of one input.
RECORD_NAMES = {
    "separate": ".priorsep.json",
    "restore": ".priorsep-restored.json",
    "transcribe": ".priorsep-notes.json",
}
MOVE = "move it, or choose another output"


def digest(path: Path) -> str:
    """Return the SHA-256 of a file's bytes."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def location(path: Path) -> Path:
    """Return one spelling of a file's path. A link to a file keeps its own name."""
    return Path(os.path.realpath(path.parent), path.name)


@dataclass(frozen=True)
class Fingerprint:
    """A file's size in bytes and its SHA-256."""

    size: int
    sha256: str

    @classmethod
    def of(cls, path: Path) -> Self:
        return cls(path.stat().st_size, digest(path))

    def matches(self, path: Path) -> bool:
        try:
            return path.stat().st_size == self.size and digest(path) == self.sha256
        except OSError:
            return False


def check_replaceable(path: Path, recorded: Fingerprint | None) -> None:
    """Raise a `UserError` unless `path` is absent, or is the very file that a record lists."""
    if not os.path.lexists(path):
        return
    if recorded is None:
        raise UserError(f"{path} is in the way, and no record lists it as priorsep's; {MOVE}")
    if not recorded.matches(path):
        raise UserError(f"{path} was changed after it was written; {MOVE}")


@dataclass(frozen=True)
class Record:
    """What made a result.

    Attributes:
        command: A key of `RECORD_NAMES`.
        input_path: The input's `location`.
        input_from_folder: The same relative to the result folder, in case both are copied.
        input_content: The input's bytes.
        models: For each model, its `name` as given, the `sha256` of its file, and if it is from
            the Hub its `revision`.
        settings: Plain values.
        files: The result's files, by their paths within the folder.
    """

    command: str
    input_path: Path
    input_from_folder: str
    input_content: Fingerprint
    models: list[dict[str, str]]
    settings: dict[str, object]
    files: dict[str, Fingerprint]

    def is_of_moved(self, path: Path, folder: Path) -> bool:
        """Tell whether `path` is the recorded input at another place, and not a second copy."""
        if not os.path.isfile(path):
            return False
        came_along = location(folder.resolve() / self.input_from_folder) == location(path)
        is_only = not os.path.exists(self.input_path) or self.input_path.samefile(path)
        return (came_along or is_only) and self.input_content.matches(path)

    def write(self, folder: Path) -> None:
        """Write the record into `folder`."""
        content = {
            "format": FORMAT,
            "command": self.command,
            "input": {
                "path": str(self.input_path),
                "from_folder": self.input_from_folder,
                **dataclasses.asdict(self.input_content),
            },
            "models": self.models,
            "settings": self.settings,
            "files": {name: dataclasses.asdict(file) for name, file in self.files.items()},
        }
        # With escapes, since a file's name need not be valid Unicode.
        write_text(folder / RECORD_NAMES[self.command], json.dumps(content, indent=2) + "\n")


def read_record(folder: Path, command: str) -> Record | None:
    """Return a folder's record. One that is damaged or of a later format counts as none."""
    try:
        content = json.loads(read_text(folder / RECORD_NAMES[command]))
        if content["format"] != FORMAT:
            return None
        given = content["input"]
        return Record(
            command,
            Path(given["path"]),
            str(given["from_folder"]),
            Fingerprint(given["size"], given["sha256"]),
            [
                model | {"name": model["name"], "sha256": model["sha256"]}
                for model in content["models"]
            ],
            dict(content["settings"]),
            {name: Fingerprint(**file) for name, file in content["files"].items()},
        )
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
        return None


def owner_of(folder: Path) -> Record | None:
    """Return the record of any command, which says whose folder this is."""
    return next(filter(None, (read_record(folder, command) for command in RECORD_NAMES)), None)


def recorded_input(folder: Path) -> Path | None:
    """Return the absolute path that a folder's input had; nothing for another tool's folder."""
    record = owner_of(folder)
    return record.input_path if record else None
