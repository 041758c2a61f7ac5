"""The `reproduce` command: run the stages of an experiment file."""

import contextlib
import os
import shlex
import shutil
import sys
import tempfile
from argparse import Namespace
from collections.abc import Iterable, Sequence
from pathlib import Path

from priorsep.corpora import ADDRESSES
from priorsep.errors import UserError, check_choice, check_range
from priorsep.experiments import rehearsal
from priorsep.experiments.checks import deeper_faults, faults
from priorsep.experiments.costs import GIB, report, stage_costs
from priorsep.experiments.keeping import Keeper
from priorsep.experiments.places import RECORDS
from priorsep.experiments.planning import ExperimentId, Plan, Step
from priorsep.experiments.processes import Gpus, Processes
from priorsep.experiments.published import print_published
from priorsep.experiments.reading import find_file, read
from priorsep.experiments.records import Record
from priorsep.experiments.runner import Runner
from priorsep.experiments.slurm import SUMMARY, describe_jobs, submit
from priorsep.experiments.slurm_job import collect, run_job
from priorsep.experiments.submission import Submission
from priorsep.files import as_path
from priorsep.runtime.signals import stopping_at_once


def _variables(pairs: Sequence[str]) -> dict[str, str]:
    """Turn NAME=PATH words, and PRIORSEP_SAMPLES, into absolute paths by name."""
    if samples := os.environ.get("PRIORSEP_SAMPLES"):
        pairs = [f"samples={samples}", *pairs]
    values = {}
    for pair in pairs:
        name, _, path = pair.partition("=")
        if not path:
            raise UserError(f"--value {pair}: write it as NAME=PATH")
        values[name] = str(as_path(path).resolve())
    return values


def _planned(arguments: Namespace) -> tuple[Plan, list[str]]:
    """Return the plan of the chosen experiments, and a line for each that must be left out."""
    file = find_file(arguments.experiment)
    known = read(file)
    chosen = []
    left_out = []
    for name in arguments.only or known:
        check_choice("experiment", name, known)
        if arguments.tiny and not any(stage.tiny for stage in known[name].stages):
            left_out.append(f"Left out {name}: it has no tiny size")
        else:
            chosen.append(ExperimentId(file, name))
    plan = Plan(chosen, _variables(arguments.value), arguments.tiny)
    for experiment, names in plan.left_out.items():
        flags = " ".join(f"--value {name}=PATH" for name in names)
        places = {**ADDRESSES, "samples": "the folder in PRIORSEP_SAMPLES"}
        hint = "".join(f"; {name} is {places[name]}" for name in names if name in places)
        left_out.append(f"Left out {experiment.name}: pass {flags}{hint}")
    return plan, left_out


def _print_costs(steps: Sequence[Step], folder: Path, arguments: Namespace) -> None:
    if not any(step.stage.fit or step.stage.test for step in steps):
        return
    gpus = Gpus()
    elsewhere = arguments.slurm or arguments.gpu_memory  # This machine's GPUs will not be used.
    visible = 0 if elsewhere else len(gpus.names)
    stated = arguments.gpu_memory and arguments.gpu_memory * GIB
    memory = stated if elsewhere else gpus.least_memory()
    print(*report(stage_costs(steps, folder, visible), folder, memory, visible), "", sep="\n")


def _conclude(records: Sequence[Record], tiny: bool) -> int:
    """Print the last table and all that is not done; return 1 if a stage failed."""
    if scratch := rehearsal.scratch_root():
        print(*rehearsal.report(records), sep="\n")
        shutil.rmtree(scratch, ignore_errors=True)  # NFS keeps a file that is still open.
    else:
        print_published(records, tiny)
        print(f"Each stage's outcome is recorded in {RECORDS.absolute()}", file=sys.stderr)
    unfinished = [record for record in records if record.outcome.status != "done"]
    for record in unfinished:
        outcome = record.outcome
        print(f"{outcome.status.capitalize()}: {record.step.stage.line}\n  {outcome.reason}")
    return int(any(record.outcome.is_error for record in unfinished))


def _run_in_job(submission: Submission, job: str) -> int:
    if job == SUMMARY:
        return _conclude(collect(submission), submission.tiny)
    with stopping_at_once():
        return run_job(submission, submission.jobs[int(job) - 1])


def _check_flags(arguments: Namespace) -> None:
    if arguments.jobs is not None:
        check_range(1, 256, jobs=arguments.jobs)
        if arguments.slurm:
            raise UserError("--jobs: under --slurm the scheduler decides that; leave it out")
    if arguments.rehearse and (arguments.dry_run or arguments.redo):
        raise UserError("--rehearse runs each stage anew; leave out --dry-run and --redo")
    if arguments.sbatch and not arguments.slurm:
        raise UserError("--sbatch gives options to jobs; add --slurm to submit them")
    if arguments.gpu_memory is not None:
        check_range(0.1, 10_000, **{"--gpu-memory": arguments.gpu_memory})
        if not arguments.dry_run:
            raise UserError("--gpu-memory only serves the estimates; add --dry-run")


def _sbatch_options(texts: Sequence[str]) -> list[str]:
    try:
        return [word for text in texts for word in shlex.split(text)]
    except ValueError as error:
        raise UserError(f"--sbatch: {error}; write the options as in a shell") from None


def _refuse(lines: Iterable[str]) -> None:
    if message := "\nerror: ".join(dict.fromkeys(lines)):
        raise UserError(message)


def _dry_run(steps: Sequence[Step], folder: Path, arguments: Namespace) -> None:
    with (
        tempfile.TemporaryDirectory() as empty,
        contextlib.chdir(folder if folder.is_dir() else empty),
    ):
        lines = {step.number: step.stage.line for step in steps}.values()
        if found := list(faults(steps, Keeper(steps, arguments.redo))):
            print(*lines, sep="\n")
            _refuse(found)  # Before PyTorch's slow import.
        _print_costs(steps, folder, arguments)
        print(*lines, sep="\n")
        if arguments.slurm:
            print("", *describe_jobs(steps, _sbatch_options(arguments.sbatch)), sep="\n")
        _refuse(deeper_faults(steps, arguments.try_command))


def run(arguments: Namespace) -> int:
    """Return 1 if a stage failed or an experiment was left out."""
    if arguments.slurm_job:
        return _run_in_job(Submission.read(Path(arguments.experiment)), arguments.slurm_job)
    _check_flags(arguments)
    plan, left_out = _planned(arguments)
    for line in left_out:
        print(line, file=sys.stderr)
    steps = plan.steps
    folder = arguments.folder or arguments.home / ("runs/tiny" if arguments.tiny else "")
    if arguments.dry_run or not steps:
        _dry_run(steps, folder.absolute(), arguments)
        return int(bool(left_out))
    folder.mkdir(parents=True, exist_ok=True)
    processes = Processes()
    groups = plan.groups
    with contextlib.chdir(folder), stopping_at_once(), contextlib.ExitStack() as cleanup:
        if arguments.rehearse:
            processes.paths = os.pathsep.join([os.getcwd(), processes.paths])
            groups = cleanup.enter_context(rehearsal.rehearsing(groups, arguments.slurm))
            steps = [step for group in groups for step in group]
        keeper = Keeper(steps, arguments.redo)
        _refuse(faults(steps, keeper))
        if arguments.slurm:
            options = _sbatch_options(arguments.sbatch)
            submit(steps, options, processes.paths, arguments.tiny, arguments.redo)
            return int(bool(left_out))
        runner = Runner(keeper, arguments.jobs, processes=processes)
        runner.run(groups)
        return _conclude(runner.records, arguments.tiny) or int(bool(left_out))
