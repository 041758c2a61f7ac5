"""What a command is asked to make of each input, and what that means for a folder that exists."""

import json
import os
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from priorsep.commands.results.record import (
    MOVE,
    RECORD_NAMES,
    Fingerprint,
    Record,
    check_replaceable,
    digest,
    location,
    read_record,
)
from priorsep.commands.results.workspace import files_in
from priorsep.errors import UserError
from priorsep.hub import revision_of
from priorsep.storage import find_model


class Change(NamedTuple):
    """The files of an earlier result that a new one removes, and those that it takes over."""

    stale: list[str]
    kept: dict[str, Fingerprint]


def _listing(folder: Path) -> set[str]:
    """List the files that a result can have: in a folder, its draws' folders and its report's."""
    inner = [folder / "report-audio", *folder.glob("sample-[0-9]*")]
    below = (f"{path.name}/{name}" for path in inner for name in files_in(path))
    return {path.name for path in folder.iterdir() if not path.is_dir()}.union(below)


class Job:
    """One command with its models and settings.

    Args:
        command: A key of `RECORD_NAMES`.
        models: The models as the user named them.
        settings: All that decides the files' content.
        files: The names of the files that each result must have.
        overwrite: Whether an earlier result of the same input may be replaced.
    """

    def __init__(
        self,
        command: str,
        models: Sequence[str],
        settings: Mapping[str, object],
        files: Collection[str],
        overwrite: bool,
    ) -> None:
        self.command = command
        self.models = [{"name": name, "sha256": digest(find_model(name))} for name in models]
        for model in self.models:
            if revision := revision_of(model["name"]):
                model["revision"] = revision
        self.settings = json.loads(json.dumps(settings, default=str), parse_constant=str)
        self.files = files
        self.overwrite = overwrite

    def _difference(self, record: Record, content: Fingerprint) -> str | None:
        if record.input_content != content:
            return "an earlier version of this file"
        if [m["sha256"] for m in record.models] != [m["sha256"] for m in self.models]:
            names = ", ".join(str(model["name"]) for model in record.models)
            return f"other models ({names})" if names else "a run without a model"
        for name in {**self.settings, **record.settings}:
            if record.settings.get(name) != self.settings.get(name):
                was = record.settings.get(name)
                return f"other settings ({name} was {'not set' if was is None else was})"
        return None

    def _is_complete(self, record: Record, folder: Path, present: Collection[str]) -> bool:
        return all(
            name in present
            and name in record.files
            and (folder / name).stat().st_size == record.files[name].size
            for name in self.files
        )

    def change(
        self,
        folder: Path,
        content: Fingerprint,
        inputs: Collection[Path],
        made: Collection[str] = (),
    ) -> Change | None:
        """Say what a new result changes in an input's folder; nothing if it is done already.

        Args:
            folder: The input's own folder, or one without an owner.
            content: The input's bytes.
            inputs: The resolved paths of the batch's inputs, which are never replaced or removed.
            made: The result's files, once they exist. A report adds some for certain inputs only.

        Raises:
            UserError: A file that the record does not list is in the way, or an earlier result
                would be replaced unasked.
        """
        if not os.path.lexists(folder):
            return Change([], {})
        if not folder.is_dir():
            raise UserError(f"{folder} is not a folder; {MOVE}")
        record = read_record(folder, self.command)
        present = _listing(folder)
        difference = self._difference(record, content) if record else None
        is_same = record is not None and not difference and not self.overwrite
        if is_same and record and self._is_complete(record, folder, present):
            return None
        files = list(dict.fromkeys([*self.files, *made]))
        for name in files:
            if (folder / name).resolve() in inputs:
                raise UserError(f"{folder / name} would replace an input; choose another -o")
            if (folder / name).is_dir():
                raise UserError(f"{folder / name} is a folder; {MOVE}")
            if (parent := (folder / name).parent).is_file():
                raise UserError(f"{parent} is not a folder; {MOVE}")
        recorded = record.files if record else {}
        earlier = {
            name: file
            for name, file in recorded.items()
            if name in present and (folder / name).resolve() not in inputs
        }
        stale = sorted(earlier) if self.overwrite else []
        for name in [*files, *stale]:
            check_replaceable(folder / name, recorded.get(name))
        if record is None:
            check_replaceable(folder / RECORD_NAMES[self.command], None)
        if difference and not self.overwrite:
            raise UserError(
                f"{folder} holds the result of {difference}; "
                "pass --overwrite or choose another output"
            )
        return Change(stale, {} if self.overwrite else earlier)

    def record(
        self, path: Path, content: Fingerprint, folder: Path, files: dict[str, Fingerprint]
    ) -> Record:
        """Return the record of a result for the input at `path`, which will lie in `folder`."""
        try:
            relative = os.path.relpath(location(path), folder.resolve())
        except ValueError:  # They are on two of Windows's drives.
            relative = str(location(path))
        return Record(
            self.command, location(path), relative, content, self.models, self.settings, files
        )
