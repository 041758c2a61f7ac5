"""Weights & Biases that never prompts."""

import configparser
import logging
import netrc
import os
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal
from urllib.parse import urlparse

from lightning.pytorch.loggers import WandbLogger

from priorsep.errors import UserError
from priorsep.files import as_path

log = logging.getLogger("priorsep")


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


@dataclass(frozen=True)
class Wandb:
    """Weights & Biases.

    Args:
        mode: Default: W&B's own setting, or else online. Without an API key, online means offline.
        project: Default: $WANDB_PROJECT, or else priorsep.
        entity: Team or user.
        name: Default: the run folder's name.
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
        mode = own.pop("mode", None) or _client_setting("mode") or "online"
        if "disabled" in (mode, self.mode):
            return None
        if mode == "online" and not _has_api_key():
            log.info("No W&B API key: logging offline to %s", folder / "wandb")
            mode = "offline"
        online = mode == "online"
        if own.get("log_model") and not online:
            raise UserError("WandbLogger's log_model cannot work offline; log in, or leave it out")
        os.environ.setdefault("WANDB_ERROR_REPORTING", "false")
        if not online:
            os.environ.setdefault("WANDB_SILENT", "true")
        if own.get("save_dir", ".") == ".":  # Lightning's default.
            own["save_dir"] = own.pop("dir", folder.resolve())
        arguments: dict[str, Any] = {
            "name": folder.resolve().name,
            "id": own.pop("version", run_id),
            "project": _client_setting("project") or "priorsep",
            "mode": "online" if online else "offline",
            "resume": "allow",  # Offline, this makes `wandb sync` continue the run.
            "allow_val_change": True,
        }
        arguments |= own
        arguments["config"] = {**own.get("config", {}), **config}
        logger = kind(**arguments)
        # Lightning passes this retired setting, and W&B warns about it at each start.
        getattr(logger, "_wandb_init", {}).pop("anonymous", None)
        return logger
