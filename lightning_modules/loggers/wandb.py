"""Weights & Biases that never prompts."""

import configparser
import logging
import netrc
import os
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, NamedTuple
from urllib.parse import urlparse

from lightning.pytorch.loggers import WandbLogger

from lightning_modules.internals import wandb_arguments
from lightning_modules.loggers.guarding import GuardedLogger
from priorsep.errors import UserError, check_choice
from priorsep.files import as_path

log = logging.getLogger("priorsep")
CONNECTED_MODES = ("online", "run", "shared")
MODES = (*CONNECTED_MODES, "offline", "dryrun", "disabled")


def _client_setting(name: str) -> str | None:
    """Return a setting from W&B's variable, or from the files that its commands write.

    `wandb login --host` stores the host there, and `wandb offline` the mode.
    """
    folder = as_path(os.environ.get("WANDB_CONFIG_DIR", "~/.config/wandb"))
    local = Path(os.environ.get("WANDB_DIR", "."))
    files = configparser.ConfigParser(interpolation=None)
    with suppress(configparser.Error, UnicodeError):
        files.read([folder / "settings", local / "wandb/settings", local / ".wandb/settings"])
    return os.environ.get(f"WANDB_{name.upper()}") or files.get("default", name, fallback=None)


def _has_api_key() -> bool:
    if _client_setting("api_key") or _client_setting("identity_token_file"):
        return True
    host = urlparse(_client_setting("base_url") or "https://api.wandb.ai").netloc
    names = [os.environ["NETRC"]] if os.environ.get("NETRC") else ["~/.netrc", "~/_netrc"]
    for path in filter(Path.exists, map(as_path, names)):
        with suppress(OSError, UnicodeError, netrc.NetrcParseError):
            return bool((login := netrc.netrc(path).authenticators(host)) and login[2])
    return False


def requested_run_id(own: Mapping[str, Any]) -> str | None:
    """Return the id that a WandbLogger's arguments or W&B's variable ask for, if any."""
    return own.get("version") or own.get("id") or os.environ.get("WANDB_RUN_ID") or None


class Trial(NamedTuple):
    """One run of a W&B sweep. Both ids are fit to name a folder."""

    sweep_id: str
    run_id: str


def current_trial() -> Trial | None:
    """Return the trial that W&B's variables describe, or None outside a sweep."""
    sweep = os.environ.get("WANDB_SWEEP_ID")
    if not sweep:
        return None
    # A sweep may be given as entity/project/id.
    trial = Trial(sweep.rpartition("/")[2], os.environ.get("WANDB_RUN_ID", ""))
    for variable, value in zip(("WANDB_SWEEP_ID", "WANDB_RUN_ID"), trial, strict=True):
        if not re.fullmatch(r"[\w-][\w.-]*", value):
            raise UserError(
                f"{variable} is {value!r}, which cannot name a trial's folder; start trials with "
                "`wandb agent`, or unset WANDB_SWEEP_ID"
            )
    return trial


def _leave_to_the_sweep(logger: WandbLogger, own: Mapping[str, Any]) -> None:
    """W&B ignores a trial's own project, entity and id, so none is passed or silently lost."""
    for key, variable in (("project", "PROJECT"), ("entity", "ENTITY"), ("id", "RUN_ID")):
        wandb_arguments(logger).pop(key, None)
        fixed = os.environ.get(f"WANDB_{variable}")
        if fixed and own.get(key, fixed) != fixed:
            raise UserError(
                f"the W&B {key} is set to {own[key]} but the sweep's is {fixed}; leave it out"
            )


@dataclass(frozen=True)
class Wandb:
    """Weights & Biases. These settings come before W&B's variables, which are all honoured.

    Args:
        mode: Default: W&B's own setting, or else online. Without an API key, online means offline.
        project: Default: $WANDB_PROJECT, or else priorsep.
        entity: Team or user. Default: $WANDB_ENTITY, or else W&B's own.
        name: Default: $WANDB_NAME, or else the run folder's name. A sweep names its own trials.
    """

    mode: Literal["online", "offline", "disabled"] | None = None
    project: str | None = None
    entity: str | None = None
    name: str | None = None

    def logger(
        self,
        folder: Path,
        run_id: str,
        config: Mapping[str, Any],
        own: Mapping[str, Any] | None = None,
        kind: type[WandbLogger] = WandbLogger,
    ) -> WandbLogger | None:
        """Return the logger that starts or continues the run `run_id`; None if disabled.

        `own` and `kind` are the arguments and the class of a WandbLogger in `trainer.logger`.
        """
        own = {key: value for key, value in (own or {}).items() if value not in (None, False)}
        if own.pop("offline", False):
            own["mode"] = "offline"
        for key, value in vars(self).items():
            if value and own.setdefault(key, value) != value and value != "disabled":
                raise UserError(
                    f"wandb.{key} is {value} but the WandbLogger's is {own[key]}; give only one"
                )
        if own.get("save_dir", ".") == ".":  # Lightning's default.
            own["save_dir"] = own.pop("dir", os.environ.get("WANDB_DIR") or folder.resolve())
        if "version" in own:
            own["id"] = own.pop("version")
        mode = own.pop("mode", None) or _client_setting("mode") or "online"
        if "disabled" in (mode, self.mode):
            return None
        check_choice("W&B mode", mode, MODES)
        if mode in CONNECTED_MODES and not _has_api_key():
            log.info("No W&B API key: logging offline to %s", Path(own["save_dir"], "wandb"))
            mode = "offline"
        online = mode in CONNECTED_MODES
        if own.get("log_model") and not online:
            raise UserError("WandbLogger's log_model cannot work offline; log in, or leave it out")
        os.environ.setdefault("WANDB_ERROR_REPORTING", "false")
        if not online:
            os.environ.setdefault("WANDB_SILENT", "true")
        trial = current_trial()
        arguments: dict[str, Any] = {
            "name": os.environ.get("WANDB_NAME") or (None if trial else folder.resolve().name),
            "id": run_id,
            "project": _client_setting("project") or "priorsep",
            "mode": mode if online else "offline",
            # Offline, `allow` makes `wandb sync` continue the run.
            "resume": os.environ.get("WANDB_RESUME") or "allow",
            "allow_val_change": True,
        }
        arguments |= own
        arguments["config"] = {**own.get("config", {}), **config}
        guarded = type(f"Guarded{kind.__name__}", (GuardedLogger, kind), {})
        logger: WandbLogger = guarded(**arguments)
        # Lightning passes this retired setting, and W&B warns about it at each start.
        wandb_arguments(logger).pop("anonymous", None)
        if trial:
            _leave_to_the_sweep(logger, own)
        return logger
