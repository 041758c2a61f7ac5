"""Files that the user names for a command to write. Only priorsep's own are ever replaced."""

import dataclasses
import json
import os
from collections.abc import Callable, Iterable
from pathlib import Path

from priorsep.commands.results.record import FORMAT, MOVE, Fingerprint, check_replaceable
from priorsep.errors import UserError
from priorsep.files import write_json

#: The folder beside such files. Each has a record of its own there, so commands can run at once.
RECORDS = ".priorsep-written"


def _record(path: Path) -> Path:
    real = Path(os.path.realpath(path))
    return real.parent / RECORDS / f"{real.name}.sum"  # museval would load any .json.


def _recorded(path: Path) -> Fingerprint | None:
    try:
        return Fingerprint(**json.loads(_record(path).read_bytes())["file"])
    except (OSError, ValueError, KeyError, TypeError, RecursionError):
        return None


def check_outputs(paths: Iterable[Path | None]) -> None:
    """Refuse to write where anything lies but an empty file or an unchanged earlier output."""
    seen = set()
    for path in filter(None, paths):
        if _record(path) in seen:
            raise UserError(f"{path} is named for two outputs; give each its own file")
        seen.add(_record(path))
        if path.exists() and not path.is_file():
            raise UserError(f"{path} is not a file; name one to write")
        if not (parent := next(filter(os.path.lexists, path.absolute().parents))).is_dir():
            raise UserError(f"{parent} is not a folder; {MOVE}")
        if path.exists() and path.stat().st_size:
            check_replaceable(path, _recorded(path))


def write_output(path: Path, write: Callable[..., None], *content: object) -> None:
    """Call `write(path, *content)` if that destroys nothing, and record the file. A link stays."""
    check_outputs([path])
    write(Path(os.path.realpath(path)), *content)
    file = dataclasses.asdict(Fingerprint.of(path))
    write_json(_record(path), {"format": FORMAT, "file": file})
