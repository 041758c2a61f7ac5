"""Making a result out of sight, and putting it in place in one step.

A workspace is a hidden folder that its process keeps locked. A new result folder is moved out of
it by one rename. An existing folder is moved into it, changed there and moved back, so the files
of two results are never seen together. The next run completes or removes what a killed one left.
"""

import contextlib
import json
import os
import secrets
import shutil
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from priorsep.files import unused, write_text

TURN = ".priorsep-turn.lock"
WORKSPACE = ".priorsep-{}.partial"


@contextmanager
def turn(home: Path) -> Iterator[None]:
    """Keep other processes from changing the folders in `home`. Hold it only for a moment."""
    with FileLock(home / TURN):
        try:
            yield
        finally:
            with contextlib.suppress(OSError):  # Windows removes the file on release.
                (home / TURN).unlink()


def files_in(folder: Path) -> list[str]:
    """List the files below a folder, as relative paths with forward slashes."""
    files = (path for path in folder.rglob("*") if path.is_file())
    return sorted(path.relative_to(folder).as_posix() for path in files)


class Workspace:
    """One result in the making.

    Attributes:
        result: The folder into which the result's files are written.
    """

    def __init__(self, root: Path) -> None:
        self.root = root
        self.result = root / "result"
        self.lock = FileLock(root / "lock")
        self._borrowed = root / "folder"
        self._journal = root / "journal.json"

    def publish(self, folder: Path, stale: Collection[str]) -> None:
        """Make the result appear as `folder`, which loses its `stale` files and keeps all others.

        The caller must hold the `turn`.
        """
        folder = folder.resolve()
        if not folder.exists():
            folder.parent.mkdir(parents=True, exist_ok=True)
            self.result.rename(folder)
            return
        place = os.path.relpath(folder, self.root.parent.resolve())
        removed = sorted(set(stale).difference(files_in(self.result)))
        write_text(self._journal, json.dumps({"format": 1, "folder": place, "stale": removed}))
        try:
            folder.rename(self._borrowed)
        finally:
            self._give_back()

    def _give_back(self) -> None:
        """Finish changing a borrowed folder. Each step can be taken again after a kill."""
        if not self._borrowed.exists():
            return
        journal = json.loads(self._journal.read_bytes())
        for name in journal["stale"]:
            (self._borrowed / name).unlink(missing_ok=True)
            if Path(name).parent.name:
                with contextlib.suppress(OSError):
                    (self._borrowed / name).parent.rmdir()
        for name in files_in(self.result):
            (self._borrowed / name).parent.mkdir(exist_ok=True)
            (self.result / name).replace(self._borrowed / name)
        self._borrowed.rename(unused(self.root.parent / journal["folder"]))

    def remove(self) -> None:
        """Delete the workspace, but never a borrowed folder with it. The lock must be held."""
        try:
            self._give_back()
        finally:
            self.lock.release()
        shutil.rmtree(self.root, ignore_errors=True)


def clear_leftovers(home: Path) -> None:
    """Remove the workspaces in `home` whose processes have ended. Hold the `turn` for it."""
    for root in sorted(home.glob(WORKSPACE.format("*"))):
        left = Workspace(root)
        # It may be in use, another user's, or just being removed.
        with contextlib.suppress(Timeout, PermissionError, FileNotFoundError):
            left.lock.acquire(timeout=0)
            left.remove()


def tidy(home: Path) -> None:
    """Clear up after killed runs, and write nothing if there were none."""
    if any(home.glob(".priorsep-*")) and os.access(home, os.W_OK):
        with turn(home):
            clear_leftovers(home)


@contextmanager
def workspace(home: Path) -> Iterator[Workspace]:
    """Yield a new workspace in `home`, and remove it afterwards."""
    space = Workspace(home / WORKSPACE.format(secrets.token_hex(6)))
    try:
        with turn(home):
            space.result.mkdir(parents=True)
            space.lock.acquire()
        yield space
    finally:
        space.remove()
