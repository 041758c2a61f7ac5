"""What runs inside a SLURM job: one step, which requeues itself, or the summary of all."""

import dataclasses
import os
import shutil
import signal
import subprocess
import sys
import threading
from pathlib import Path

from priorsep.experiments import footprint
from priorsep.experiments.outcomes import Outcome
from priorsep.experiments.planning import ExperimentId
from priorsep.experiments.processes import Call, Processes
from priorsep.experiments.reading import Stage
from priorsep.experiments.records import Record
from priorsep.experiments.runner import Runner
from priorsep.experiments.slurm import WARNING_SECONDS, nodes_of
from priorsep.experiments.submission import Job, Submission
from priorsep.files import read_text, write_text

#: After so many time limits in a row without a new checkpoint, a job stops requeueing itself.
IDLE_LIMITS = 3


class _JobProcesses(Processes):
    """Starts a stage on the job's nodes, and passes the warning of the time limit on to it."""

    def __init__(self, stage: Stage) -> None:
        super().__init__()
        self.stage = stage
        self.warned = False
        # If it has not ended by then, its periodic checkpoint has to do.
        self.deadline = threading.Timer(WARNING_SECONDS - 30, self.send, [signal.SIGKILL])
        self.deadline.daemon = True

    def warn(self, number: int, _: object) -> None:
        if not self.warned:
            self.warned = True
            self.deadline.start()
            self.send(number)

    def run(self, call: Call) -> int:
        if self.stage.fit:  # The job does that, also for a fit that is still preparing its data.
            call = dataclasses.replace(call, words=[*call.words, "--checkpoint.requeue", "false"])
        if nodes_of(self.stage) > 1:
            cpus = os.environ.get("SLURM_CPUS_PER_TASK", "1")  # Some versions do not inherit it.
            launcher = ["srun", "--kill-on-bad-exit=1", f"--cpus-per-task={cpus}"]
            call = dataclasses.replace(call, launcher=launcher)
        return super().run(call)


class _JobRunner(Runner):
    def write_record(self, experiment: ExperimentId) -> None:
        """One job knows only a part of an experiment, so the last job writes this."""


def _saved_at(stage: Stage) -> int:
    last = footprint.run_folder(stage) / "checkpoints" / "last.ckpt"
    return last.stat().st_mtime_ns if last.exists() else 0


def _requeue(idle_file: Path, saved: bool) -> Outcome | None:
    """Have the job run again, or return why it will not."""
    before = int(read_text(idle_file)) if idle_file.exists() else 0
    idle = 0 if saved else before + 1
    if idle >= IDLE_LIMITS:
        reason = f"{idle} time limits passed without a checkpoint; raise --sbatch=--time=LIMIT"
        return Outcome("failed", reason)
    write_text(idle_file, str(idle))
    words = ["scontrol", "requeue", os.environ.get("SLURM_JOB_ID", "")]
    if not shutil.which("scontrol") or subprocess.call(words):
        return Outcome("failed", "`scontrol requeue` failed at the time limit; submit it again")
    return None


def run_job(submission: Submission, job: Job) -> int:
    """Run or skip a job's step, and return the job's exit status."""
    step = job.record.step
    submission.file(job, ".json").unlink(missing_ok=True)
    earlier = [submission.outcome(submission.jobs[number - 1]) for number in job.after]
    processes = _JobProcesses(step.stage)
    runner = _JobRunner(submission.keeper(), 1, earlier, processes)
    saved_at = 0
    if step.stage.fit:
        signal.signal(signal.SIGUSR1, processes.warn)
        saved_at = _saved_at(step.stage)
    runner.run([[step]])
    processes.deadline.cancel()
    record = runner.records[-1]
    if processes.warned and record.outcome.status == "failed":
        refusal = _requeue(submission.file(job, ".idle"), _saved_at(step.stage) != saved_at)
        if refusal is None:
            print("It stopped for the time limit, and the job is requeued.", file=sys.stderr)
            return 128 + signal.SIGUSR1
        record.outcome = refusal
    submission.report(job, record)
    return int(record.outcome.is_error)


def collect(submission: Submission) -> list[Record]:
    """Print the rows and tables of all jobs, and write the experiments' records."""
    records = [submission.outcome(job) for job in submission.jobs]
    for job, record in zip(submission.jobs, records, strict=True):
        printed = submission.file(job, ".out")
        if record.outcome.status == "done" and printed.exists():
            print(read_text(printed), end="")
    runner = Runner(submission.keeper(), 1, records)
    for experiment in {experiment for record in records for experiment in record.experiments}:
        runner.write_record(experiment)
    return records
