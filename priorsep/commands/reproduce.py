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

from priorsep._experiments.footprint import FOLDER, run_folder
from priorsep._experiments.places import find_script
from priorsep._experiments.planning import ExperimentId, Step, plan
from priorsep._experiments.published import print_published
from priorsep._experiments.reading import MissingValueError, find_file, read
from priorsep._experiments.runner import RECORDS, Runner
from priorsep.commands.parser import build_parser
from priorsep.errors import UserError, check_choice, check_range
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


def run(arguments: Namespace) -> int:
    """Return 1 if a stage failed or an experiment was left out."""
    if arguments.jobs is not None:
        check_range(1, 256, jobs=arguments.jobs)
    groups, left_out = _planned(arguments)
    for line in left_out:
        print(line, file=sys.stderr)
    if arguments.dry_run or not groups:
        _print_plan(groups)
        return int(bool(left_out))
    folder = arguments.folder or arguments.home / ("runs/tiny" if arguments.tiny else "")
    folder.mkdir(parents=True, exist_ok=True)
    runner = Runner(arguments.jobs)
    with contextlib.chdir(folder), _exit_on_sigterm():
        for group in groups:
            _check(group)
        runner.run(groups)
        print_published(runner.records, arguments.tiny)
    unfinished = [record for record in runner.records if record.outcome.status != "done"]
    for record in unfinished:
        print(f"{record.outcome.status.capitalize()}: {record.command}\n  {record.outcome.reason}")
    print(f"Each stage's outcome is recorded in {folder / RECORDS}", file=sys.stderr)
    return int(bool(left_out) or any(record.outcome.status == "failed" for record in unfinished))
