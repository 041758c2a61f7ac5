"""What runs inside a SLURM job: one step, or the summary of all."""

import dataclasses
import os
import signal
import sys
import threading

from priorsep.experiments import footprint
from priorsep.experiments.outcomes import Outcome
from priorsep.experiments.places import UNFINISHED
from priorsep.experiments.processes import Call, Processes
from priorsep.experiments.reading import Stage
from priorsep.experiments.records import Record, write_record
from priorsep.experiments.runner import Runner
from priorsep.experiments.slurm import WARNING_SECONDS
from priorsep.experiments.submission import Job, Submission
from priorsep.files import read_text
from priorsep.runtime.scheduler import TAKEN_BACK, job_state
from priorsep.runtime.signals import Stop

#: After so many time limits in a row without progress, a job gives up.
IDLE_LIMITS = 3


class _JobProcesses(Processes):
    """Starts a stage on the job's nodes, and passes the warning of the time limit on to it."""

    def __init__(self, stage: Stage) -> None:
        super().__init__()
        self.nodes = footprint.count(footprint.settings(stage), "trainer.num_nodes", 1)
        self.warned = False
        # If it has not ended by then, its periodic checkpoint has to do.
        self.deadline = threading.Timer(WARNING_SECONDS - 30, self.send, [signal.SIGKILL])
        self.deadline.daemon = True

    def warn(self, number: int) -> None:
        self.warned = True
        self.deadline.start()
        self.send(number)

    def run(self, call: Call) -> int:
        if self.nodes > 1:
            cpus = os.environ.get("SLURM_CPUS_PER_TASK", "1")  # Some versions do not inherit it.
            launcher = ["srun", "--kill-on-bad-exit=1", f"--cpus-per-task={cpus}"]
            call = dataclasses.replace(call, launcher=launcher)
        return super().run(call)


def _progress(record: Record) -> str:
    """Return what changes whenever a `fit` saves, or a `test` has scored an item."""
    times = [0]
    for folder in record.outputs or []:
        tests = [folder, *folder.parent.glob(f"{folder.name}-run-*")]
        items = (path for test in tests for path in test.glob(f"*/{UNFINISHED}/[0-9a-f]*.json"))
        times += [path.stat().st_mtime_ns for path in (*folder.glob("*/last.ckpt"), *items)]
    return str(max(times))


def run_job(submission: Submission, job: Job) -> int:
    """Run or skip a job's step, and return the job's exit status.

    A step that SLURM has stopped leaves no outcome, and raises `Stop`, which requeues the job.
    """
    step = job.record.step
    submission.file(job, ".json").unlink(missing_ok=True)
    limits = submission.file(job, ".limits")  # How far each run that met the limit had started.
    progress = _progress(job.record)
    if limits.exists() and read_text(limits).split().count(progress) >= IDLE_LIMITS:
        reason = f"{IDLE_LIMITS} time limits passed without a checkpoint or a scored item"
        job.record.outcome = Outcome("failed", f"{reason}; raise --sbatch=--time=LIMIT")
        submission.report(job, job.record)
        return 1
    earlier = [submission.outcome(submission.jobs[number - 1]) for number in job.after]
    processes = _JobProcesses(step.stage)
    runner = Runner(submission.keeper(), 1, earlier, processes)

    def on_warning(number: int, _: object) -> None:
        signal.signal(number, lambda *_: None)
        if job_state() == "running":  # A pre-emption brings the warning too.
            with limits.open("a") as file:
                print(progress, file=file)
        processes.warn(number)

    signal.signal(signal.SIGUSR1, on_warning)
    record = runner.run_alone(step)  # A job knows only a part of its experiment.
    processes.deadline.cancel()
    if record.outcome.status == "failed" and (processes.warned or job_state() in TAKEN_BACK):
        print("SLURM has stopped this stage.", file=sys.stderr)
        raise Stop(signal.SIGUSR1 if processes.warned else signal.SIGTERM)
    submission.report(job, record)
    return int(record.outcome.is_error)


def collect(submission: Submission) -> list[Record]:
    """Print the rows and tables of all jobs, and write the experiments' records."""
    records = [submission.outcome(job) for job in submission.jobs]
    for job, record in zip(submission.jobs, records, strict=True):
        printed = submission.file(job, ".out")
        if record.outcome.status == "done" and printed.exists():
            print(read_text(printed), end="")
    for experiment in {experiment for record in records for experiment in record.experiments}:
        write_record(experiment, records)
    return records
