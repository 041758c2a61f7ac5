"""The SLURM job that this process runs in."""

import logging
import os
import re
import shlex
import subprocess
from typing import Literal

from priorsep.runtime.signals import REQUEUE

log = logging.getLogger("priorsep")
#: The states of a job that is about to lose its nodes.
TAKEN_BACK = ("in grace", "ending")


def _scontrol(verb: str) -> tuple[int, str]:
    job = os.environ["SLURM_JOB_ID"]
    if "SLURM_ARRAY_JOB_ID" in os.environ:
        job = f"{os.environ['SLURM_ARRAY_JOB_ID']}_{os.environ['SLURM_ARRAY_TASK_ID']}"
    return subprocess.getstatusoutput(f"scontrol {verb} {shlex.quote(job)}")


def job_state() -> Literal["none", "running", "in grace", "ending"]:
    """Ask SLURM. A pre-empted job may have a time of grace, and a cancelled one is ending."""
    if "SLURM_JOB_ID" not in os.environ:
        return "none"
    _, answer = _scontrol("show job")
    if re.search(r"\bJobState=(?!RUNNING|SIGNALING)", answer):
        return "ending"
    return "in grace" if re.search(r"\bPreemptTime=(?!None)", answer) else "running"


def requeue(number: int) -> None:
    """Have the job run again, if the signal `number` meant its time limit or a pre-emption.

    SLURM takes a job that exits within its grace for failed. It also sends SIGTERM for `scancel`,
    and would then requeue the cancelled job if asked, so the signal alone cannot decide.
    """
    state = job_state()
    if state == "in grace" or (state == "running" and number == REQUEUE):
        status, answer = _scontrol("requeue")
        if status and job_state() != "ending":  # Another of the job's processes may be first.
            log.warning("Warning: the job is not requeued (%s); submit it again", answer)
