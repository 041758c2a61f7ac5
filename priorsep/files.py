"""Writing files atomically, and reading text as people save it."""

import csv
import glob
import io
import json
import os
import secrets
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path

from priorsep.errors import UserError

PathLike = str | os.PathLike[str]


def as_path(path: PathLike) -> Path:
    """Expand a leading `~`, which no shell has done for a path in a config."""
    return Path(os.path.expanduser(path))


def native_name(path: Path) -> str | bytes:
    """Return a path in the form in which soundfile opens any name.

    Windows would read bytes in a legacy code page. Elsewhere, a name need not be valid text.
    """
    return str(path) if sys.platform == "win32" else os.fsencode(path)


@contextmanager
def atomic(path: Path, durable: bool = True) -> Iterator[Path]:
    """Yield a hidden file beside `path` that takes its place only if the block succeeds.

    With `durable`, the data reach the disk first, so a power cut cannot leave an empty file.
    """
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.name[:40]}.{secrets.token_hex(4)}.partial")
    try:
        yield partial
        if durable:
            with partial.open("rb+") as file:
                os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def remove_partials(path: Path) -> None:
    """Remove what killed processes left of `path`. No other process may be writing it."""
    for partial in path.parent.glob(f".{glob.escape(path.name[:40])}.{8 * '?'}.partial"):
        partial.unlink(missing_ok=True)


def refuse_existing(path: Path, overwrite: bool) -> None:
    """Raise a `UserError` if writing `path` would destroy something unasked."""
    if path.exists() and not overwrite:
        raise UserError(f"{path} exists; pass --overwrite or choose another output")


def unused(path: Path) -> Path:
    """Return `path`, or the first of `name-2`, `name-3`, … that does not exist."""
    candidate = path
    number = 1
    while candidate.exists():
        number += 1
        candidate = path.with_stem(f"{path.stem}-{number}")
    return candidate


def write_text(path: Path, text: str) -> None:
    """Write UTF-8 atomically."""
    with atomic(path) as partial:
        partial.write_text(text, encoding="utf-8", errors="replace", newline="")


def write_json(path: Path, value: object) -> None:
    """Write strict JSON atomically."""
    write_text(path, json.dumps(value, indent=2, ensure_ascii=False, allow_nan=False) + "\n")


def csv_text(rows: Sequence[Mapping[str, object]]) -> str:
    """Return rows as CSV. Text that a spreadsheet would run as a formula gets a leading '."""

    def inert(value: object) -> object:
        risky = isinstance(value, str) and value.startswith(tuple("=+-@\t\r"))
        return f"'{value}" if risky else value

    text = io.StringIO()
    writer = csv.writer(text)
    columns = list(dict.fromkeys(key for row in rows for key in row))
    writer.writerow(map(inert, columns))
    writer.writerows([inert(row.get(column)) for column in columns] for row in rows)
    return text.getvalue()


def write_csv(path: Path, rows: Sequence[Mapping[str, object]]) -> None:
    """Write rows atomically, as `csv_text` gives them."""
    write_text(path, csv_text(rows))


def read_text(path: Path) -> str:
    """Read UTF-8 or UTF-16, with or without a byte-order mark; line ends become \\n."""
    try:
        data = path.read_bytes()
        return io.TextIOWrapper(io.BytesIO(data), json.detect_encoding(data)).read()
    except OSError as error:
        raise UserError(f"{path}: {error.strerror}; check the path") from None
    except UnicodeError:
        raise UserError(f"{path} is not Unicode; save the file as UTF-8") from None
