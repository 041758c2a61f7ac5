"""Reading what the real W&B client has stored offline."""

import json
import struct
from pathlib import Path

import wandb
from wandb.proto.wandb_internal_pb2 import Record


def records(path):
    """Read W&B's log: 32 KiB blocks of (checksum, length, kind, data) after a 7-byte header."""
    wandb.teardown()  # Waits until its service has written everything.
    data = path.read_bytes()
    place = 7
    pending = b""
    while place + 7 <= len(data):
        if (room := 32768 - place % 32768) < 7:
            place += room
            continue
        _, length, kind = struct.unpack_from("<IHB", data, place)
        pending += data[place + 7 : place + 7 + length]
        place += 7 + length
        if kind in (1, 4):  # Whole, or the last part.
            yield Record.FromString(pending)
            pending = b""


def stored(folder, kind):
    """Return the records of one kind, such as `run` or `exit`, of all runs below `folder`."""
    paths = sorted(Path(folder).rglob("offline-*/*.wandb*"))
    return [getattr(r, kind) for path in paths for r in records(path) if r.HasField(kind)]


def history(folder):
    return [
        {item.key or item.nested_key[0]: item.value_json for item in row.item}
        for row in stored(folder, "history")
    ]


def config(folder):
    """Return the config as the last update left it."""
    updates = [start.config for start in stored(folder, "run")] + stored(folder, "config")
    return {item.key: json.loads(item.value_json) for part in updates for item in part.update}


def log_in_nowhere(monkeypatch, home):
    """Leave W&B with no key and no settings, so that it can only run offline."""
    wandb.teardown()
    monkeypatch.delenv("WANDB_MODE")
    for name in ("HOME", "WANDB_CONFIG_DIR", "WANDB_CACHE_DIR", "WANDB_DATA_DIR"):
        monkeypatch.setenv(name, str(home))
    for name in ("NETRC", "WANDB_BASE_URL", "WANDB_DIR", "WANDB_PROJECT"):
        monkeypatch.delenv(name, raising=False)
