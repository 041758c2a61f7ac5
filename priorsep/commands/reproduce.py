"""The `reproduce` command: run the stages of an experiment file."""

import contextlib
import os
import shlex
import signal
import sys
import threading
from argparse import Namespace
from collections.abc import Iterator, Sequence
from pathlib import Path

from priorsep.commands.parser import build_parser
from priorsep.errors import UserError, check_choice, check_range
from priorsep.experiments.costs import GIB, report, stage_costs
from priorsep.experiments.footprint import FOLDER, run_folder
from priorsep.experiments.places import find_script
from priorsep.experiments.planning import ExperimentId, Step, plan
from priorsep.experiments.processes import Gpus, python_path
from priorsep.experiments.published import print_published
from priorsep.experiments.reading import MissingValueError, find_file, read
from priorsep.experiments.records import Record
from priorsep.experiments.runner import RECORDS, Runner
from priorsep.experiments.slurm import SUMMARY, submit
from priorsep.experiments.slurm_job import collect, run_job
from priorsep.experiments.submission import Submission
from priorsep.files import as_path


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


def _planned(arguments: Namespace) -> tuple[list[list[Step]], list[str]]:
    """Return the steps of the chosen experiments, and a line for each that must be left out."""
    file = find_file(arguments.experiment)
    known = read(file)
    values = _variables(arguments.value)
    groups = []
    left_out = []
    for name in arguments.only or known:
        check_choice("experiment", name, known)
        if arguments.tiny and not any(stage.tiny for stage in known[name].stages):
            left_out.append(f"Left out {name}: it has no tiny size")
            continue
        try:
            groups += plan(ExperimentId(file, name), values, arguments.tiny)
        except MissingValueError as error:
            left_out.append(f"Left out {name}: {error}")
    return groups, left_out


def _check(group: Sequence[Step]) -> None:
    """Refuse now what would otherwise go wrong only after the training before it."""
    trained: dict[Path, list[str]] = {}
    for step in group:
        stage = step.stage
        words = stage.words()
        if stage.script:
            find_script(stage.script, step.experiment.file.parent)
        elif stage.compare:
            build_parser().parse_args([words[0], "RESULT", *words[1:]])
        elif stage.fit and trained.setdefault(run_folder(stage), words) != words:
            raise UserError(
                f"{step.experiment.name}: several repeats of `fit: {stage.fit}` would train in "
                f"{run_folder(stage)}; set {FOLDER} to a name that holds the variables of `each`"
            )


def _print_costs(steps: Sequence[Step], folder: Path, arguments: Namespace) -> None:
    gpus = Gpus()
    elsewhere = arguments.slurm or arguments.gpu_memory  # This machine's GPUs will not be used.
    visible = 0 if elsewhere else len(gpus.names)
    if costs := stage_costs(steps, folder, visible):
        stated = arguments.gpu_memory and arguments.gpu_memory * GIB
        print(
            *report(costs, folder, stated if elsewhere else gpus.least_memory(), visible), sep="\n"
        )
        print()


def _print_plan(groups: Sequence[Sequence[Step]]) -> None:
    lines = [shlex.join(step.stage.words()) for group in groups for step in group]
    for line in dict.fromkeys(lines):
        print(line)
    for group in groups:
        try:
            _check(group)
        except UserError as error:
            print(f"Warning: this cannot run here: {error}", file=sys.stderr)


@contextlib.contextmanager
def _exit_on_sigterm() -> Iterator[None]:
    """Raise SystemExit on SIGTERM, so that the runner can pass the signal on to its processes."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)


def _conclude(records: Sequence[Record], tiny: bool) -> int:
    """Print the published figures and all that is not done; return 1 if a stage failed."""
    print_published(records, tiny)
    unfinished = [record for record in records if record.outcome.status != "done"]
    for record in unfinished:
        print(f"{record.outcome.status.capitalize()}: {record.command}\n  {record.outcome.reason}")
    print(f"Each stage's outcome is recorded in {RECORDS.absolute()}", file=sys.stderr)
    return int(any(record.outcome.status == "failed" for record in unfinished))


def _run_in_job(submission: Submission, job: str) -> int:
    if job == SUMMARY:
        return _conclude(collect(submission), submission.tiny)
    with _exit_on_sigterm():
        return run_job(submission, submission.jobs[int(job) - 1])


def _check_flags(arguments: Namespace) -> None:
    if arguments.jobs is not None:
        check_range(1, 256, jobs=arguments.jobs)
        if arguments.slurm:
            raise UserError("--jobs: under --slurm the scheduler decides that; leave it out")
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


def run(arguments: Namespace) -> int:
    """Return 1 if a stage failed or an experiment was left out."""
    if arguments.slurm_job:
        return _run_in_job(Submission.read(Path(arguments.experiment)), arguments.slurm_job)
    _check_flags(arguments)
    groups, left_out = _planned(arguments)
    for line in left_out:
        print(line, file=sys.stderr)
    steps = [step for group in groups for step in group]
    folder = arguments.folder or arguments.home / ("runs/tiny" if arguments.tiny else "")
    if arguments.dry_run or not groups:
        _print_costs(steps, folder, arguments)
        _print_plan(groups)
        return int(bool(left_out))
    folder.mkdir(parents=True, exist_ok=True)
    runner = Runner(arguments.jobs)
    paths = python_path()
    with contextlib.chdir(folder), _exit_on_sigterm():
        for group in groups:
            _check(group)
        if arguments.slurm:
            submit(steps, _sbatch_options(arguments.sbatch), paths, arguments.tiny)
            return int(bool(left_out))
        runner.run(groups)
        return _conclude(runner.records, arguments.tiny) or int(bool(left_out))
