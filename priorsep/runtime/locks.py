"""Locks on a cluster's file systems, of which some have none, and some only within a node."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from priorsep.errors import UserError


@contextmanager
def locked(path: Path, refusal: str = "") -> Iterator[bool]:
    """Hold the lock file `path`, and yield whether its file system has locks at all.

    The lock ends with the process, however that ends; a marker file in its place would outlive a
    SIGKILL. While another process holds it, this waits, or with a `refusal` raises that.
    """
    lock = FileLock(path, fallback_to_soft=False)
    try:
        lock.acquire(blocking=not refusal)
    except Timeout:
        raise UserError(refusal) from None
    except OSError:
        pass
    try:
        yield lock.is_locked
    finally:
        lock.release()
