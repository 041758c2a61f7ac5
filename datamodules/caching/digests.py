"""Identifying a file by its content, which is read once for as long as the file is untouched."""

import hashlib
import os
import time
from contextlib import suppress
from pathlib import Path

from priorsep.audio.reading import AudioError
from priorsep.files import atomic

SETTLED_SECONDS = 2  # Within one tick of a file system's clock, a second edit leaves no trace.


def content_digest(path: Path, cache: Path) -> str:
    """Return the SHA-256 of a file. A memo in `cache` keeps it, with the file's stamp.

    The stamp has the time of the last status change, which no program can set back.
    """
    place = hashlib.sha256(os.fsencode(path.resolve())).hexdigest()
    memo = cache / "digests" / place[:2] / place[2:34]
    try:
        with path.open("rb") as file:
            status = os.fstat(file.fileno())
            stamp = f"{status.st_ino} {status.st_size} {status.st_mtime_ns} {status.st_ctime_ns}"
            with suppress(FileNotFoundError, ValueError):
                known, digest, _ = memo.read_text("ascii").split("\n")
                if known == stamp:
                    return digest
            is_settled = time.time() - status.st_ctime > SETTLED_SECONDS
            digest = hashlib.file_digest(file, "sha256").hexdigest()
    except OSError as error:
        raise AudioError(path, f"{error.strerror}; check the path") from None
    if is_settled:
        with atomic(memo, durable=False) as partial:
            partial.write_text(f"{stamp}\n{digest}\n", "ascii")
    return digest
