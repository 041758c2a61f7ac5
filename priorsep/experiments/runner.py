"""Carrying out the steps of experiments, in the current folder."""

import functools
import itertools
import sys
import tempfile
import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path

from priorsep.errors import UserError
from priorsep.experiments import footprint
from priorsep.experiments.keeping import Keeper
from priorsep.experiments.links import link
from priorsep.experiments.outcomes import DIVERGED_FILE, ERROR_FILE, FORMAT, Outcome, outcome_of
from priorsep.experiments.places import RESULTS, UNFINISHED, find_script
from priorsep.experiments.planning import Step
from priorsep.experiments.processes import PROGRAM, Call, Gpus, Processes
from priorsep.experiments.records import Record, new_record, write_record
from priorsep.experiments.rehearsal import scratch_root
from priorsep.experiments.rows import latest_test, rows
from priorsep.experiments.stamps import StaleError
from priorsep.files import write_json

QUIET = ["--trainer.enable_progress_bar", "false"]
CPU_JOBS = 2


def _is_interrupted(test: Path) -> bool:
    has_ended = any(test.glob("*/config.yaml")) or (test / DIVERGED_FILE).exists()
    return any(test.glob(f"*/{UNFINISHED}")) and not has_ended


def new_folder(parent: Path, name: str) -> Path:
    """Make the folder `name`, or after a run that made it, `name-run-2` and so on.

    The folder of an interrupted test is taken again.
    """
    parent.mkdir(parents=True, exist_ok=True)
    names = itertools.chain([name], (f"{name}-run-{number}" for number in itertools.count(2)))
    while True:
        folder = parent / next(names)
        try:
            folder.mkdir()
        except FileExistsError:
            if not _is_interrupted(folder):
                continue
        return folder


def _result_of(test: Record) -> Path | None:
    """Return the path of a test's result. A folder of the user's may also hold older ones."""
    return test.folder if test.outputs == [RESULTS / test.step.name] else test.results


class Runner:
    """Runs the steps, and goes on past those that fail.

    Args:
        keeper: What knows the outputs of earlier runs.
        jobs: The most `fit` steps to run at once. Default: one for each GPU, or `CPU_JOBS`.
        earlier: Steps that have ended elsewhere.
        processes: What starts the steps' processes.
    """

    def __init__(
        self,
        keeper: Keeper,
        jobs: int | None = None,
        earlier: Sequence[Record] = (),
        processes: Processes | None = None,
    ) -> None:
        self.jobs = jobs
        self._keeper = keeper
        self._processes = processes or Processes()
        self._gpus = Gpus()
        self._records = {record.step.number: record for record in earlier}

    @property
    def records(self) -> list[Record]:
        """All steps so far, in their order."""
        return list(self._records.values())

    def _current(self, word: str) -> str:
        """Lead a path in a test's usual folder to the folder that the test got in this run."""
        flag, equals, value = word.partition("=")
        if flag.startswith("--") and equals:
            return f"{flag}={self._current(value)}"
        path = Path(word)
        for record in reversed(self.records):
            if record.folder and record.outputs:
                places = [(record.outputs[0], record.folder)]
                if record.results:  # Within a folder, test-2 follows test.
                    split = record.results.name.partition("-")[0]
                    places.insert(0, (record.outputs[0] / split, record.results))
                for usual, actual in places:
                    if path.is_relative_to(usual):
                        return str(actual / path.relative_to(usual))
        return word

    def _words(self, record: Record) -> list[str]:
        """Return what follows `python`. A test gets its folder here."""
        step = record.step
        stage = step.stage
        first, *rest = map(self._current, stage.words())
        if stage.script:
            return [str(find_script(stage.script, step.experiment.file.parent)), *rest]
        if stage.fit:
            rest += [f"--{footprint.FOLDER}", str(footprint.run_folder(stage))]
            rest += ["--ckpt_path", "last", *QUIET]
        elif stage.test:
            own = footprint.own_folder(footprint.settings(stage))
            record.folder = own or new_folder(RESULTS, step.name)
            (record.folder / DIVERGED_FILE).unlink(missing_ok=True)
            rest += [f"--{footprint.FOLDER}", str(record.folder), *QUIET]
        elif stage.compare is True:
            within = step.needs | {step.experiment}
            tests = [r for r in self.records if r.folder and r.experiments & within]
            rest = [*(str(path) for path in map(_result_of, tests) if path), *rest]
        return [*PROGRAM, first, *rest]

    def _reads_a_test(self, record: Record) -> bool:
        tests = [p for r in self.records if r.step.stage.test for p in r.outputs or []]
        return footprint.overlap(tests, record.mentions)

    def _scripts_before(self, step: Step) -> list[Step]:
        within = step.needs | {step.experiment}
        scripts = [r for r in self.records if r.step.stage.script and r.experiments & within]
        return [record.step for record in scripts if not self._reads_a_test(record)]

    def _attempt(self, record: Record) -> Outcome:
        step = record.step
        work = functools.partial(self._start, record)
        if step.stage.link:
            link(step, self._keeper)
            return Outcome("done")
        if step.stage.fit:
            return self._keeper.fit(step, self._scripts_before(step), work)
        if step.stage.export:
            return self._keeper.export(step, work)
        if step.stage.script and not self._reads_a_test(record):  # Each run tests anew.
            return self._keeper.script(step, work)
        return work()

    def _start(self, record: Record) -> Outcome:
        stage = record.step.stage
        words = self._words(record)
        lent: AbstractContextManager[dict[str, str]] = nullcontext({})
        if stage.fit:
            lent = self._gpus.lend(footprint.settings(stage))
        with lent as gpus, tempfile.TemporaryDirectory() as scratch:
            print("$", record.step.stage.line, file=sys.stderr, flush=True)
            error_file = Path(scratch, "error.json")
            variables = {**gpus, ERROR_FILE: str(error_file)}
            compares = words[:3] == [*PROGRAM, "compare"] and not scratch_root()
            call = Call(words, variables, record.step.experiment.file.parent, compares)
            began = time.monotonic()
            status = self._processes.run(call)
            record.seconds = time.monotonic() - began
            return outcome_of(status, error_file, trains=bool(stage.fit))

    def _run(self, record: Record) -> None:
        try:
            record.outcome = self._attempt(record)
        except StaleError as error:
            record.outcome = Outcome("refused", str(error))
        except (UserError, OSError) as error:
            record.outcome = Outcome("failed", str(error))
        status = record.outcome.status
        record.by_divergence = status == "diverged"
        print(f"{status}, {record.seconds / 60:.1f} min: {record.step.stage.line}", file=sys.stderr)
        if record.folder and status == "done":
            record.results = latest_test(record.folder)
            if not scratch_root():  # A rehearsal's scores mean nothing.
                print(*rows(record.step.title, record.results), sep="\n", flush=True)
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
        finished = [p for r in earlier if r.outcome.status == "done" for p in r.outputs or []]
        ready = []
        for step in steps:
            if (key := step.number) not in self._records:
                record = self._records[key] = new_record(step, finished)
                if lacking := [other for other in earlier if other.is_needed_by(record)]:
                    record.skip(lacking)
                else:
                    ready.append(record)
            self._records[key].experiments.add(step.experiment)
        return ready

    def run_alone(self, step: Step) -> Record:
        """Run or skip one step, and leave its experiment's record as it is."""
        self._run_all(self._admit([step]))
        return self._records[step.number]

    def run(self, groups: Sequence[Sequence[Step]]) -> None:
        """Run an experiment's plan, and print each test's rows."""
        for group in groups:
            at_once = all(step.stage.fit for step in group)
            for steps in [group] if at_once else [[step] for step in group]:
                experiment = steps[0].experiment
                ready = self._admit(steps)
                write_record(experiment, self.records)  # In case that this process is killed.
                try:
                    self._run_all(ready)
                finally:
                    write_record(experiment, self.records)
