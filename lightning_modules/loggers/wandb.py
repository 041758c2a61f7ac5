"""Weights & Biases that never prompts."""

import logging
import netrc
import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal
from urllib.parse import urlparse

from lightning.pytorch.loggers import WandbLogger

log = logging.getLogger("priorsep")


def _has_api_key() -> bool:
    if os.environ.get("WANDB_API_KEY") or os.environ.get("WANDB_IDENTITY_TOKEN_FILE"):
        return True
    host = urlparse(os.environ.get("WANDB_BASE_URL", "https://api.wandb.ai")).netloc
    try:
        return host in netrc.netrc(os.environ.get("NETRC")).hosts
    except (OSError, netrc.NetrcParseError):
        return False


@dataclass(frozen=True)
class Wandb:
    """Weights & Biases.

    Args:
        mode: Default: $WANDB_MODE, or else online. Without an API key, online means offline.
        project: Default: $WANDB_PROJECT, or else priorsep.
        entity: Team or user.
        name: Default: the run folder's name.
    """

    mode: Literal["online", "offline", "disabled"] | None = None
    project: str | None = None
    entity: str | None = None
    name: str | None = None

    def logger(self, folder: Path, run_id: str, config: Mapping[str, Any]) -> WandbLogger | None:
        """Return the logger that starts or continues the run `run_id`; None if disabled."""
        mode = self.mode or os.environ.get("WANDB_MODE", "online")
        if mode == "disabled":
            return None
        if mode == "online" and not _has_api_key():
            log.info("No W&B API key: logging offline to %s", folder / "wandb")
            mode = "offline"
        online = mode == "online"
        os.environ.setdefault("WANDB_ERROR_REPORTING", "false")
        if not online:
            os.environ.setdefault("WANDB_SILENT", "true")
        logger = WandbLogger(
            name=self.name or folder.resolve().name,
            save_dir=folder,
            id=run_id,
            project=self.project or os.environ.get("WANDB_PROJECT", "priorsep"),
            entity=self.entity,
            mode="online" if online else "offline",
            resume="allow" if online else None,
            config=dict(config),
            allow_val_change=True,
        )
        # Lightning passes this retired setting, and W&B warns about it at each start.
        getattr(logger, "_wandb_init", {}).pop("anonymous", None)
        return logger
