"""How a stage ended, and how its process tells the runner why."""

import json
import os
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from priorsep.files import read_text, write_json

FORMAT = 1
#: Names the file in which a command leaves the error that ended it.
ERROR_FILE = "PRIORSEP_ERROR_FILE"
#: Stands in a test's folder in place of the scores, if its solver diverged.
DIVERGED_FILE = "diverged.json"


@dataclass(frozen=True)
class Outcome:
    """A stage's status, and the reason for any other than `done`."""

    status: Literal["done", "diverged", "failed", "refused", "skipped"]
    reason: str = ""

    @property
    def is_error(self) -> bool:
        """Whether it makes the exit status 1."""
        return self.status in ("failed", "refused")


def leave_error(message: str, diverged: bool) -> None:
    """Tell the runner that started this process, if one did, what ended it."""
    if path := os.environ.get(ERROR_FILE):
        with suppress(OSError):  # The disk may be the error.
            write_json(Path(path), {"message": message, "diverged": diverged})


def outcome_of(status: int, error_file: Path, trains: bool) -> Outcome:
    """Read a process's end. A solver's divergence is a result, and that of training a failure."""
    if status == 0:
        return Outcome("done")
    if not error_file.exists():
        cause = f"signal {-status}" if status < 0 else f"exit status {status}"
        return Outcome("failed", f"it ended with {cause}")
    error = json.loads(read_text(error_file))
    return Outcome("diverged" if error["diverged"] and not trains else "failed", error["message"])
