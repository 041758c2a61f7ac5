"""Submitting an experiment's steps with sbatch."""

import re
import shlex
import shutil
import subprocess
import sys
from argparse import ArgumentParser
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from priorsep.errors import UserError
from priorsep.experiments import footprint
from priorsep.experiments.places import JOBS
from priorsep.experiments.planning import Step
from priorsep.experiments.processes import PROGRAM
from priorsep.experiments.reading import Stage
from priorsep.experiments.runner import new_folder
from priorsep.experiments.submission import Job, Submission, order_jobs, plain_name
from priorsep.files import write_text

#: How long before its time limit a `fit` or a `test` is told to stop.
WARNING_SECONDS = 120
#: The name of the last job, which prints the results.
SUMMARY = "results"
#: For each GPU, and for a job without one, unless the user asks for memory.
MEMORY = "16G"


@dataclass(frozen=True)
class Site:
    """The user's options for sbatch. Those about GPUs are fitted to each stage's own number.

    Attributes:
        options: For every job, as they are.
        gpu_type: With its colon, as in `a100:`, or "".
        gres: The resources of `--gres` other than GPUs, or None if GPUs are not asked for there.
        memory: For each GPU, in sbatch's units. None if `options` ask for memory.
        cpus: For each GPU, if given.
    """

    options: list[str]
    gpu_type: str
    gres: list[str] | None
    memory: tuple[int, str] | None
    cpus: int | None

    @classmethod
    def parse(cls, words: Sequence[str]) -> Self:
        parser = ArgumentParser("--sbatch", add_help=False, allow_abbrev=False)
        parser.add_argument("--gres", default="")
        parser.add_argument("--gpus", "-G", "--gpus-per-node", "--gpus-per-task", default="")
        parser.add_argument("--mem-per-gpu")
        parser.add_argument("--cpus-per-gpu", type=int)
        given, options = parser.parse_known_args(words)
        resources = list(filter(None, given.gres.split(",")))
        gpus = [name for name in resources if name.split(":")[0] == "gpu"]
        others = [name for name in resources if name not in gpus]
        if others and not gpus:
            options.append(f"--gres={given.gres}")
        asked = gpus[0].split(":")[1:] if gpus else given.gpus.split(":")
        gpu_type = "".join(f"{part}:" for part in asked if part and not part.isdecimal())
        memory = None
        if given.mem_per_gpu or not any(re.match(r"--mem(-per-cpu)?(=|$)", x) for x in options):
            if not (size := re.fullmatch(r"(\d+)([A-Za-z]*)", given.mem_per_gpu or MEMORY)):
                raise UserError(f"--mem-per-gpu is {given.mem_per_gpu}; write a size such as 32G")
            memory = int(size[1]), size[2]
        return cls(options, gpu_type, others if gpus else None, memory, given.cpus_per_gpu)

    def gpus_and_memory(self, gpus: int, ranks: int) -> Iterator[str]:
        """Yield the options of a job with so many GPUs and processes on each node."""
        wanted = f"{self.gpu_type}{gpus}"
        if self.gres is None:
            yield from [f"--gpus-per-node={wanted}"] if gpus else []
        elif resources := self.gres + ([f"gpu:{wanted}"] if gpus else []):
            yield f"--gres={','.join(resources)}"
        if self.memory:
            amount, unit = self.memory
            yield f"--mem={amount * ranks}{unit}"


def _resources(stage: Stage, site: Site) -> list[str]:
    """Return sbatch's options for a stage. On one node, the stage starts its own ranks."""
    settings = footprint.settings(stage)
    gpus = footprint.gpus_wanted(settings)
    if gpus is None:
        raise UserError(
            f"`{stage.line}` asks for trainer.devices {settings['trainer.devices']}, but a job "
            "needs a number; set trainer.devices to one"
        )
    if not (stage.fit or stage.test or stage.command in ("separate", "transcribe", "sample")):
        gpus = 0
    ranks = footprint.count(settings, "trainer.devices", 1)
    cpus = site.cpus or 2 + footprint.count(settings, "data.num_workers")
    nodes = footprint.count(settings, "trainer.num_nodes", 1)
    tasks = ranks if nodes > 1 else 1
    return [
        f"--nodes={nodes}",
        f"--ntasks-per-node={tasks}",
        f"--cpus-per-task={cpus * ranks // tasks}",
        *site.gpus_and_memory(gpus, ranks),
        *([f"--signal=B:USR1@{WARNING_SECONDS}"] if stage.fit or stage.test else []),
        "--time=24:00:00",
    ]


def _waits_for(job: Job, jobs: Sequence[Job]) -> list[int]:
    """Return the jobs before it, without those that another of them waits for."""
    implied = {number for earlier in job.after for number in jobs[earlier - 1].after}
    return [number for number in job.after if number not in implied]


def describe_jobs(steps: Sequence[Step], options: Sequence[str]) -> Iterator[str]:
    """Yield a line for each job that `submit` would start."""
    site = Site.parse(options)
    jobs = order_jobs(steps)
    for job in jobs:
        after = ", ".join(f"{number:02d}" for number in _waits_for(job, jobs)) or "nothing"
        asked = shlex.join([*_resources(job.record.step.stage, site), *site.options])
        yield f"{job.name} waits for {after}: {asked}"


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
    site = Site.parse(options)
    jobs = order_jobs(steps)
    resources = [_resources(job.record.step.stage, site) for job in jobs]
    folder = new_folder(JOBS, plain_name(steps[-1].experiment.file.stem))
    Submission(folder, jobs, tiny, redo).write()
    ids: list[str] = []
    try:
        for job, needs in zip(jobs, resources, strict=True):
            script = _write_script(folder, job.name, str(job.number), needs, paths)
            ids.append(_sbatch(script, [ids[number - 1] for number in job.after], site.options))
        needs = ["--ntasks=1", *site.gpus_and_memory(0, 1), "--time=00:10:00"]
        script = _write_script(folder, SUMMARY, SUMMARY, needs, paths)
        ids.append(_sbatch(script, ids, site.options))
    except BaseException:
        if ids:
            subprocess.call(["scancel", *ids])
        raise
    for job_id, job_name in zip(ids, [*(job.name for job in jobs), SUMMARY], strict=True):
        print(job_id, job_name)
    print(f"The results will be in {folder.resolve() / SUMMARY}.out, beside each job's log.")
    print(f"To cancel: scancel {' '.join(ids)}")
