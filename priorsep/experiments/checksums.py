"""Checksums of what a stage reads: files, folders, trained runs and the user's own code."""

import hashlib
import json
import os
import re
import time
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path

from priorsep.audio.discovery import is_hidden
from priorsep.experiments.places import RECORDS, shipped_root
from priorsep.files import write_text

FORMAT = 1
#: Seconds. A younger file could change again without a change of its times.
SETTLED = 2
#: Bytes. A larger input is told by its files' sizes and times, since reading it would take long.
LARGE = 10**10
WEIGHTS = ("checkpoints/best.ckpt", "checkpoints/last.ckpt")
IMPORT = re.compile(rb"^\s*(?:from|import)\s+(\w+)", re.MULTILINE)


def digest(value: object) -> str:
    """Return a short checksum of a JSON value."""
    return hashlib.sha256(json.dumps(value).encode()).hexdigest()[:16]


def _files(root: Path) -> Iterator[Path]:
    """Yield the files at or below `root`. Of a run, only the weights count."""
    if root.is_file():
        yield root
    seen = {os.path.realpath(RECORDS.parent)} - {os.path.realpath(root)}
    for folder, folders, names in os.walk(root, followlinks=True):
        if (real := os.path.realpath(folder)) in seen:
            folders.clear()
            continue
        seen.add(real)
        if "checkpoints" in folders and any(Path(folder, name).exists() for name in WEIGHTS):
            folders.clear()
            names = list(WEIGHTS)
        folders[:] = sorted(
            name for name in folders if not is_hidden(name) and name != "__pycache__"
        )
        paths = (Path(folder, name) for name in sorted(names) if not is_hidden(name))
        yield from filter(Path.is_file, paths)


def checksum(root: Path) -> str:
    """Return the checksum of a file's or a folder's content, or "" if nothing is there.

    A file is read again only if its size or its times have changed.
    """
    if not os.path.exists(root) or root.resolve() in Path.cwd().parents:
        return ""
    files = [(path, path.relative_to(root).as_posix(), path.stat()) for path in _files(root)]
    if sum(stat.st_size for _, _, stat in files) > LARGE:
        return digest([(name, stat.st_size, int(stat.st_mtime)) for _, name, stat in files])
    cache = RECORDS / "checksums" / f"{digest(str(root.resolve()))}.json"
    known: dict[str, str] = {}
    with suppress(OSError, ValueError):
        known = json.loads(cache.read_bytes())["files"]
    settled = {}
    found = []
    for path, name, stat in files:
        key = digest([name, stat.st_size, stat.st_mtime_ns, stat.st_ctime_ns])
        if not (content := known.get(key, "")):
            with suppress(PermissionError), path.open("rb") as file:
                content = hashlib.file_digest(file, "sha256").hexdigest()[:16]
        if time.time() - stat.st_ctime > SETTLED:
            settled[key] = content
        found.append((name, content))
    if settled != known:
        write_text(cache, json.dumps({"format": FORMAT, "files": settled}))
    return digest(found) if found else ""


def own_code(names: Iterable[str], beside: Path) -> dict[str, str]:
    """Return the checksums of the user's modules of these names, and of those that they import.

    They are looked for in the current folder, on the PYTHONPATH and in `beside`.
    """
    listed = filter(None, os.environ.get("PYTHONPATH", "").split(os.pathsep))
    folders = [Path(), *map(Path, listed), beside]
    ours = {"priorsep", "lightning_modules", "datamodules", "scripts"}
    found: dict[str, str] = {}
    pending = list(names)
    seen = set()
    while pending:
        if (name := pending.pop()) in seen:
            continue
        seen.add(name)
        files = []
        for folder in folders:
            if name not in ours or folder.resolve() != shipped_root():
                files += [*folder.glob(f"{name}.py"), *sorted(folder.glob(f"{name}/**/*.py"))]
        if texts := list(dict.fromkeys(path.read_bytes() for path in files)):
            found[f"the code of {name}"] = hashlib.sha256(b"".join(texts)).hexdigest()[:16]
            pending += [module.decode() for text in texts for module in IMPORT.findall(text)]
    return found
