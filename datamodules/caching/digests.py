"""Identifying a file by its content, while reading as little of it as is safe.

A few blocks cannot prove that two files are equal, since an edit may lie between them. They
suffice only beside a FLAC's checksum of its audio, or beside a modification time that has been
seen before. Any other file is read whole, once, and a memo in the cache keeps its digest.
"""

import hashlib
import json
import os
from pathlib import Path
from typing import NamedTuple

from filelock import FileLock

from priorsep.audio.reading import AudioError
from priorsep.files import atomic

VERSION = 1
BLOCK = 4096
BLOCKS = 5
COPIES = 8  # A memo remembers this many modification times, so that it does not grow.
INTACT = "any"  # In a memo, the time of a FLAC whose checksum vouches for all its copies.
FLAC_CHECKSUM = slice(26, 42)  # The MD5 in STREAMINFO. An encoder that streams leaves it zero.


class _Glance(NamedTuple):
    memo: Path
    modified: str
    has_checksum: bool


def _unreadable(path: Path, error: OSError) -> AudioError:
    return AudioError(path, f"{error.strerror}; check the path")


def _glance(path: Path, cache: Path) -> _Glance:
    """Find a file's memo, by its name, its size and evenly spaced blocks from end to end."""
    blocks = b""
    try:
        with path.open("rb", buffering=0) as file:
            status = os.fstat(file.fileno())
            for number in range(BLOCKS):
                file.seek(number * max(0, status.st_size - BLOCK) // (BLOCKS - 1))
                blocks += file.read(BLOCK)
    except OSError as error:
        raise _unreadable(path, error) from None
    # Sparse stems of one length look alike at a glance, and an archive gives them one time.
    name = f"{path.absolute().parent.name}/{path.name}/{status.st_size}/"
    key = hashlib.sha256(os.fsencode(name) + blocks).hexdigest()
    return _Glance(
        memo=cache / f"digests-{VERSION}" / key[:2] / f"{key[2:34]}.json",
        modified=str(status.st_mtime_ns),
        has_checksum=blocks.startswith(b"fLaC") and any(blocks[FLAC_CHECKSUM]),
    )


def _whole_digest(path: Path) -> str:
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError as error:
        raise _unreadable(path, error) from None


def _recall(memo: Path) -> dict[str, str]:
    """Return the digests by modification time, oldest first. A damaged memo has none."""
    try:
        return dict(json.loads(memo.read_bytes()))
    except (FileNotFoundError, ValueError, TypeError):
        return {}


def _remember(memo: Path, known: dict[str, str]) -> None:
    with atomic(memo, durable=False) as partial:
        partial.write_text(json.dumps(list(known.items())[-COPIES:]), "ascii")


def content_digest(path: Path, cache: Path) -> str:
    """Return a digest that is the same for all copies of a file, and changes with its audio."""
    memo, modified, _ = _glance(path, cache)
    known = _recall(memo)
    if digest := known.get(INTACT) or known.get(modified):
        return digest
    memo.parent.mkdir(parents=True, exist_ok=True)
    with FileLock(memo.parent / "lock"):
        if modified not in (known := _recall(memo)):
            known[modified] = _whole_digest(path)
            _remember(memo, known)
    return known[modified]


def note_intact(path: Path, cache: Path) -> None:
    """Record that a file was decoded without loss. If it is a FLAC, no copy need be read whole.

    A damaged FLAC has the checksum of the intact one, and must not stand for it.
    """
    memo, modified, has_checksum = _glance(path, cache)
    if has_checksum and (digest := _recall(memo).get(modified)):
        _remember(memo, {INTACT: digest})
