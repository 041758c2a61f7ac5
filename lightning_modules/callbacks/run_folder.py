"""A run's folder: its checkpoints, its configs and its identity."""

import json
import logging
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import yaml

from priorsep import storage
from priorsep.errors import UserError
from priorsep.files import read_text, unused, write_json, write_text
from priorsep.runtime.locks import locked

log = logging.getLogger("priorsep")
FORMAT = 1


class RunFolder:
    """The files of one training run."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.identity = path / "run.json"
        self.checkpoints = path / "checkpoints"
        self.last = self.checkpoints / "last.ckpt"
        self.previous = self.checkpoints / "previous.ckpt"
        self.best = self.checkpoints / "best.ckpt"
        #: What a `fast_dev_run` leaves. No run continues from it.
        self.trial = path / "fast_dev_run.ckpt"

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Be the only process that trains here. The lock ends with the process, however it ends."""
        new = not self.path.exists()
        self.path.mkdir(parents=True, exist_ok=True)
        refusal = (
            f"{self.path}: another fit is writing this run; wait for it to end, or choose another "
            "--trainer.default_root_dir"
        )
        with locked(self.path / ".lock", refusal) as alone:
            if not alone:
                log.warning("Warning: cannot lock %s; run one fit at a time", self.path)
            try:
                yield
            finally:
                if new and {path.name for path in self.path.glob("*")} <= {".lock"}:
                    with suppress(OSError):  # A fit that was refused leaves no folder.
                        (self.path / ".lock").unlink(missing_ok=True)
                        self.path.rmdir()

    def has_checkpoints(self) -> bool:
        """Tell whether starting afresh here would destroy a run."""
        return any(self.checkpoints.glob("*.ckpt"))

    def newest(self) -> tuple[Path, dict[str, Any]] | None:
        """Return the newest whole checkpoint and its content; None if there never was one."""
        for path in filter(Path.exists, (self.last, self.previous, self.best)):
            try:
                checkpoint = storage.read_checkpoint(path)
            except storage.DamagedFileError:
                log.warning("Warning: %s is damaged; trying the checkpoint before it", path)
                continue
            return path, checkpoint
        if self.has_checkpoints():
            raise UserError(
                f"{self.checkpoints}: no usable last, previous or best checkpoint; name one with "
                "--ckpt_path FILE, or start a run in another folder"
            )
        return None

    def wandb_id(self, create: bool) -> str:
        """Return the run's W&B id. With `create`, a new one is stored in run.json."""
        path = self.identity
        if path.exists():
            try:
                identity = json.loads(read_text(path))
                if identity["format"] > FORMAT:
                    raise UserError(f"{path}: a later release wrote this run; upgrade priorsep")
                return str(identity["wandb_id"])
            except (json.JSONDecodeError, KeyError, TypeError):
                raise UserError(
                    f"{path} is damaged, or not priorsep's; move it away to start a new W&B run"
                ) from None
        run_id = secrets.token_hex(6)
        if create:
            self.keep_wandb_id(run_id)
        return run_id

    def keep_wandb_id(self, run_id: str) -> None:
        """Store the id of the W&B run that later commands in this folder continue."""
        if self.identity.exists() and self.wandb_id(create=False) == run_id:
            return
        write_json(self.identity, {"format": FORMAT, "wandb_id": run_id})

    def keep_config(self, text: str) -> None:
        """Store the resolved config. One that differs from those before goes beside them."""
        if all(read_text(path) != text for path in self.path.glob("config*.yaml")):
            write_text(unused(self.path / "config.yaml"), text)

    def recorded(self, key: str) -> list[object]:
        """Return the value that each stored config gives the model's argument `key`."""
        values = []
        for path in sorted(self.path.glob("config*.yaml")):
            with suppress(yaml.YAMLError, KeyError, TypeError):
                values.append(yaml.safe_load(read_text(path))["model"]["init_args"][key])
        return values
