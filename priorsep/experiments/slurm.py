"""Submitting an experiment's steps with sbatch."""

import shlex
import shutil
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path

from priorsep.errors import UserError
from priorsep.experiments import footprint
from priorsep.experiments.planning import Step
from priorsep.experiments.processes import PROGRAM
from priorsep.experiments.reading import Stage
from priorsep.experiments.runner import new_folder
from priorsep.experiments.submission import Submission, order_jobs, plain_name
from priorsep.files import write_text

JOBS = Path("runs/jobs")
#: How long before its time limit a `fit` is told to save.
WARNING_SECONDS = 120
#: The name of the last job, which prints the results.
SUMMARY = "results"


def nodes_of(stage: Stage) -> int:
    """Return the number of nodes that a stage asks for."""
    nodes = str(footprint.settings(stage).get("trainer.num_nodes"))
    return int(nodes) if nodes.isdecimal() else 1


def _resources(stage: Stage) -> list[str]:
    """Return sbatch's options for a stage. On one node, the stage starts its own ranks."""
    settings = footprint.settings(stage)
    gpus = footprint.gpus_wanted(settings)
    if gpus is None:
        raise UserError(
            f"`{stage.line}` asks for trainer.devices "
            f"{settings['trainer.devices']}, but a job needs a number; set trainer.devices to one"
        )
    if not (stage.fit or stage.test or stage.command in ("separate", "transcribe", "sample")):
        gpus = 0
    devices = str(settings.get("trainer.devices"))
    ranks = int(devices) if devices.isdecimal() else 1
    workers = str(settings.get("data.num_workers"))
    cpus = 2 + (int(workers) if workers.isdecimal() else 0)
    tasks = ranks if nodes_of(stage) > 1 else 1
    return [
        f"--nodes={nodes_of(stage)}",
        f"--ntasks-per-node={tasks}",
        f"--cpus-per-task={cpus * ranks // tasks}",
        *([f"--gpus-per-node={gpus}"] if gpus else []),
        *([f"--signal=B:USR1@{WARNING_SECONDS}"] if stage.fit else []),
        "--time=24:00:00",
    ]


def _write_script(folder: Path, name: str, job: str, resources: Sequence[str], paths: str) -> Path:
    options = [f"--job-name={name}", *resources, "--requeue", "--open-mode=append"]
    options += [f"--output={folder / name}.out", f"--error={folder / name}.log"]
    command = [sys.executable, *PROGRAM, "reproduce", str(folder), "--slurm-job", job]
    lines = [
        "#!/bin/bash",
        *(f"#SBATCH {option}" for option in options),
        f"export PYTHONPATH={shlex.quote(paths)}",
        f"exec {shlex.join(command)}",  # With exec, SLURM's signal to the script reaches us.
    ]
    path = folder / f"{name}.sbatch"
    write_text(path, "\n".join(lines) + "\n")
    return path


def _sbatch(script: Path, after: Sequence[str], options: Sequence[str]) -> str:
    """Return the job's id.

    It waits with `afterany`, and then reads the others' outcomes. Under `afterok` it could
    neither record why it was skipped, nor run after a failure that does not concern it.
    """
    dependency = [f"--dependency=afterany:{':'.join(after)}"] if after else []
    words = ["sbatch", *options, "--parsable", *dependency, str(script)]
    done = subprocess.run(words, capture_output=True, text=True, check=False)
    if done.returncode or not done.stdout.strip():
        raise UserError(
            f"sbatch refused {script}: {' '.join(done.stderr.split())}; give your cluster's "
            "options as --sbatch=--partition=NAME"
        )
    return done.stdout.split()[-1].partition(";")[0]


def submit(
    steps: Sequence[Step], options: Sequence[str], paths: str, tiny: bool, redo: bool
) -> None:
    """Submit all jobs from the current folder, or none.

    `options` override those in the jobs' scripts, and `paths` is their PYTHONPATH.
    """
    if not shutil.which("sbatch"):
        raise UserError("--slurm: sbatch is not on the PATH; run this on the cluster's login node")
    jobs = order_jobs(steps)
    resources = [_resources(job.record.step.stage) for job in jobs]
    folder = new_folder(JOBS, plain_name(steps[-1].experiment.file.stem))
    Submission(folder, jobs, tiny, redo).write()
    ids: list[str] = []
    try:
        for job, needs in zip(jobs, resources, strict=True):
            script = _write_script(folder, job.name, str(job.number), needs, paths)
            ids.append(_sbatch(script, [ids[number - 1] for number in job.after], options))
        script = _write_script(folder, SUMMARY, SUMMARY, ["--ntasks=1", "--time=00:10:00"], paths)
        ids.append(_sbatch(script, ids, options))
    except BaseException:
        if ids:
            subprocess.call(["scancel", *ids])
        raise
    for job_id, job_name in zip(ids, [*(job.name for job in jobs), SUMMARY], strict=True):
        print(job_id, job_name)
    print(f"The results will be in {folder.absolute() / SUMMARY}.out, beside each job's log.")
    print(f"To cancel: scancel {' '.join(ids)}")
