"""Telling whether `wandb agent` started this process."""

import os
import re
from typing import NamedTuple

from priorsep.errors import UserError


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
