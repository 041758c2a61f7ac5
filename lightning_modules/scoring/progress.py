"""A test's items, each kept as it ends, so that an interrupted test can continue."""

import hashlib
import itertools
import json
import os
import sys
import time
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from pathlib import Path
from typing import Any

from torch import Tensor

from priorsep import __version__
from priorsep.data import Batch
from priorsep.experiments.places import UNFINISHED
from priorsep.files import unused, write_json, write_text
from priorsep.metrics.blocks import BLOCK

FORMAT = 1


def _modified(path: str) -> int | None:
    return os.stat(path).st_mtime_ns if os.path.exists(path) else None


def _own_code() -> dict[str, int | None]:
    """Return when each imported module that is not installed was last changed."""
    files = (getattr(module, "__dict__", {}).get("__file__") for module in [*sys.modules.values()])
    installed = sys.prefix, sys.base_prefix
    return {file: _modified(file) for file in files if file and not file.startswith(installed)}


def open_folder(usual: Path, settings: object) -> Path:
    """Return the folder of an unfinished test with the same settings and code, or a new one."""
    text = json.dumps([__version__, settings], default=repr)
    header = {"format": FORMAT, "settings": hashlib.sha256(text.encode()).hexdigest()}
    for path in sorted(usual.parent.glob(f"{usual.name}*/{UNFINISHED}/test.json")):
        stored = json.loads(path.read_bytes())
        code = stored.pop("code", {})
        if stored == header and all(_modified(file) == then for file, then in code.items()):
            print(f"Continuing the test in {path.parent.parent}", file=sys.stderr)
            return path.parent.parent
    folder = unused(usual)
    write_json(folder / UNFINISHED / "test.json", header | {"code": _own_code()})
    return folder


def _checksum(batch: Batch) -> str:
    """Tell an item by its name, its length and its audio."""
    length = batch["length"]
    digest = hashlib.sha256(repr([batch["id"], length]).encode())
    starts = range(0, length, BLOCK) if "read" in batch else ()
    blocks = (batch["read"](start, min(BLOCK, length - start)) for start in starts)
    for part in itertools.chain([batch], blocks):
        for value in part.values():
            if isinstance(value, Tensor):
                digest.update(value.detach().float().cpu().contiguous().numpy().data)
    return digest.hexdigest()[:32]


class Progress:
    """Scores each item of one rank, unless a test before has left its scores in `folder`.

    Attributes:
        results: Gets the items' scores by name.
        room: How many items may be finished at once, beside the next one's solver.
        beside: The seconds that each of those took.
        skips: Whether to leave out all further items, as a rehearsal does.
    """

    def __init__(self, folder: Path, results: dict[str, Any]) -> None:
        self.folder = folder / UNFINISHED
        self.results = results
        self.room = 0
        self.beside: list[float] = []
        self.skips = False
        self._pool = ThreadPoolExecutor(os.cpu_count())
        self._pending: set[Future[None]] = set()

    def _keep(self, name: str, path: Path, scores: object) -> None:
        text = json.dumps({"format": FORMAT, "item": name, "scores": scores})
        write_text(path, text)
        self.results[name] = json.loads(text)["scores"]

    def _finish(self, name: str, path: Path, rest: Callable[[], object]) -> None:
        began = time.perf_counter()
        self._keep(name, path, rest())
        self.beside.append(time.perf_counter() - began)

    def add(self, batch: Batch, score: Callable[[Batch], object]) -> None:
        """Score a batch of one item. `score` gives JSON values, or a function that gives them."""
        if self.skips:
            return
        name = batch["id"][0]
        path = self.folder / f"{_checksum(batch)}.json"
        if path.exists():
            self.results[name] = json.loads(path.read_bytes())["scores"]
        elif not callable(scores := score(batch)):
            self._keep(name, path, scores)
        elif not self.room:
            self._keep(name, path, scores())
        else:
            self.wait(self.room - 1)
            self._pending.add(self._pool.submit(self._finish, name, path, scores))

    def wait(self, most: int = 0) -> None:
        """Return once at most so many items are being finished, and raise their errors."""
        while len(self._pending) > most:
            done, self._pending = wait(self._pending, return_when=FIRST_COMPLETED)
            for future in done:
                future.result()
