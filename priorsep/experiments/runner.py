"""Carrying out the steps of experiments, in the current folder."""

import glob
import itertools
import os
import sys
import tempfile
import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path

from priorsep.errors import UserError
from priorsep.experiments import footprint
from priorsep.experiments.outcomes import DIVERGED_FILE, ERROR_FILE, FORMAT, Outcome, outcome_of
from priorsep.experiments.places import find_script
from priorsep.experiments.planning import RESULTS, ExperimentId, Step
from priorsep.experiments.processes import PROGRAM, Call, Gpus, Processes
from priorsep.experiments.records import Record, identity, new_record
from priorsep.experiments.rows import rows
from priorsep.files import as_path, write_json

RECORDS = Path("runs/records")
QUIET = ["--trainer.enable_progress_bar", "false"]
CPU_JOBS = 2


def link(pattern: str, to: str) -> None:
    """Link to each match of `pattern`, unless the link's path leads somewhere already."""
    matches = [pattern] if os.path.exists(pattern) else sorted(glob.glob(pattern))
    if not matches:
        raise UserError(f"{pattern}: nothing is there to link to; check the path")
    for target in map(Path, matches):
        path = Path(to.replace("{name}", target.name).replace("{parent}", target.parent.name))
        if not path.exists():
            path.parent.mkdir(parents=True, exist_ok=True)
            path.unlink(missing_ok=True)
            path.symlink_to(target.absolute())


def new_folder(parent: Path, name: str) -> Path:
    """Make the folder `name`, or after a run that made it, `name-run-2` and so on."""
    parent.mkdir(parents=True, exist_ok=True)
    names = itertools.chain([name], (f"{name}-run-{number}" for number in itertools.count(2)))
    while True:
        folder = parent / next(names)
        try:
            folder.mkdir()
        except FileExistsError:
            continue
        return folder


class Runner:
    """Runs each distinct step once, and goes on past those that fail.

    Args:
        jobs: The most `fit` steps to run at once. Default: one for each GPU, or `CPU_JOBS`.
        earlier: Steps that have ended elsewhere.
        processes: What starts the steps' processes.
    """

    def __init__(
        self,
        jobs: int | None = None,
        earlier: Sequence[Record] = (),
        processes: Processes | None = None,
    ) -> None:
        self.jobs = jobs
        self._processes = processes or Processes()
        self._gpus = Gpus()
        self._records = {identity(record.step): record for record in earlier}

    @property
    def records(self) -> list[Record]:
        """All steps so far, in their order."""
        return list(self._records.values())

    def _record(self, step: Step) -> Record:
        finished = [p for r in self.records if r.outcome.status == "done" for p in r.outputs or []]
        return new_record(step, finished)

    def _current(self, word: str) -> str:
        """Lead a path in a test's usual folder to the folder that the test got in this run."""
        for record in self.records:
            usual = RESULTS / record.step.name
            if record.folder and Path(word).is_relative_to(usual) and record.outputs == [usual]:
                return str(record.folder / Path(word).relative_to(usual))
        return word

    def _words(self, record: Record) -> list[str]:
        """Return what follows `python`. A test gets its folder here."""
        step = record.step
        stage = step.stage
        first, *rest = map(self._current, stage.words())
        if stage.script:
            return [str(find_script(stage.script, step.experiment.file.parent)), *rest]
        if stage.fit:
            rest += ["--ckpt_path", "last", *QUIET]
        elif stage.test:
            own = footprint.settings(stage).get(footprint.FOLDER)
            record.folder = as_path(str(own)) if own else new_folder(RESULTS, step.name)
            (record.folder / DIVERGED_FILE).unlink(missing_ok=True)
            rest += [f"--{footprint.FOLDER}", str(record.folder), *QUIET]
        elif stage.compare is True:
            within = step.needs | {step.experiment}
            tests = [r.folder for r in self.records if r.folder and r.experiments & within]
            rest = [*map(str, dict.fromkeys(tests)), *rest]
        return [*PROGRAM, first, *rest]

    def _attempt(self, record: Record) -> Outcome:
        stage = record.step.stage
        if stage.link:
            link(stage.link, stage.to or "")
            return Outcome("done")
        words = self._words(record)
        lent: AbstractContextManager[dict[str, str]] = nullcontext({})
        if stage.fit:
            lent = self._gpus.lend(footprint.settings(stage))
        with lent as gpus, tempfile.TemporaryDirectory() as scratch:
            print("$", record.command, file=sys.stderr, flush=True)
            error_file = Path(scratch, "error.json")
            variables = {**gpus, ERROR_FILE: str(error_file)}
            compares = words[:3] == [*PROGRAM, "compare"]
            call = Call(words, variables, record.step.experiment.file.parent, compares)
            began = time.monotonic()
            status = self._processes.run(call)
            record.seconds = time.monotonic() - began
            return outcome_of(status, error_file, trains=bool(stage.fit))

    def _run(self, record: Record) -> None:
        try:
            record.outcome = self._attempt(record)
        except (UserError, OSError) as error:
            record.outcome = Outcome("failed", str(error))
        status = record.outcome.status
        record.by_divergence = status == "diverged"
        print(f"{status}, {record.seconds / 60:.1f} min: {record.command}", file=sys.stderr)
        if record.folder and status == "diverged":
            note = {"format": FORMAT, "title": record.step.title, "reason": record.outcome.reason}
            write_json(record.folder / DIVERGED_FILE, note)

    def _run_all(self, records: Sequence[Record]) -> None:
        jobs = 1
        if len(records) > 1:
            gpus = len(self._gpus.names)  # Counted once, before there are threads.
            jobs = self.jobs or gpus or CPU_JOBS
        with ThreadPoolExecutor(jobs) as pool:
            try:
                list(pool.map(self._run, records) if jobs > 1 else map(self._run, records))
            except BaseException:
                self._processes.stop()
                raise

    def _admit(self, steps: Sequence[Step]) -> list[Record]:
        """Record the steps that are new, and return those of them that can run."""
        earlier = self.records
        ready = []
        for step in steps:
            if (key := identity(step)) not in self._records:
                record = self._records[key] = self._record(step)
                if lacking := [other for other in earlier if other.is_needed_by(step)]:
                    record.skip(lacking)
                else:
                    ready.append(record)
            self._records[key].experiments.add(step.experiment)
        return ready

    def write_record(self, experiment: ExperimentId) -> None:
        """Store the outcomes of an experiment's steps so far."""
        stages = [
            {"command": record.command, **vars(record.outcome), "seconds": round(record.seconds, 1)}
            | ({"results": str(record.folder)} if record.folder else {})
            for record in self.records
            if experiment in record.experiments
        ]
        write_json(RECORDS / f"{experiment}.json", {"format": FORMAT, "stages": stages})

    def run(self, groups: Sequence[Sequence[Step]]) -> None:
        """Run an experiment's plan, and print each test's rows."""
        for group in groups:
            at_once = all(step.stage.fit for step in group)
            for steps in [group] if at_once else [[step] for step in group]:
                ready = self._admit(steps)
                try:
                    self._run_all(ready)
                finally:
                    for experiment in {step.experiment for step in steps}:
                        self.write_record(experiment)
                for record in ready:
                    if record.folder and record.outcome.status == "done":
                        print(*rows(record.step.title, record.folder), sep="\n", flush=True)
