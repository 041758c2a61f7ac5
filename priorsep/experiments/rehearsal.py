"""Running each stage of an experiment briefly, and projecting what the whole will take."""

import json
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import chdir, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

from priorsep.errors import UserError
from priorsep.experiments import footprint
from priorsep.experiments.costs import gib, table
from priorsep.experiments.places import JOBS, REHEARSAL
from priorsep.experiments.planning import Step
from priorsep.experiments.records import Record
from priorsep.experiments.scratch import Scratch
from priorsep.files import write_json

CALLBACKS = {"fit": "FitRehearsal", "test": "TestRehearsal"}


@dataclass(frozen=True)
class Measured:
    """What a rehearsed `fit` or `test` leaves in its folder.

    Attributes:
        work: All of its steps or items, in words.
        rest: The seconds that it has left out. None if nothing but a callback would end it.
        wait: The share of its time in which it waits for data.
        gpu: Peak bytes of one GPU.
        ram: Peak bytes of one process.
    """

    work: str
    rest: float | None
    wait: float
    gpu: int
    ram: int

    def write(self, folder: Path) -> None:
        write_json(folder / "rehearsal.json", vars(self))


@contextmanager
def rehearsing(groups: Sequence[Sequence[Step]], slurm: bool) -> Iterator[list[list[Step]]]:
    """Change to a new scratch folder, and yield the steps to run there. An error removes it."""
    JOBS.parent.mkdir(exist_ok=True)
    scratch = Scratch(Path(tempfile.mkdtemp(prefix=REHEARSAL, dir=JOBS.parent)).resolve())

    def shortened(step: Step) -> Step:
        stage = scratch.moved(step.stage)
        if name := CALLBACKS.get(stage.kind):
            flags = ["--trainer.callbacks+", f"lightning_modules.callbacks.rehearsal.{name}"]
            flags += ["--trainer.logger", "false", "--wandb.mode", "disabled"]
            stage = replace(stage, args=[*stage.args, *flags])
        return replace(step, stage=stage)

    try:
        admitted = [[step for step in group if scratch.admit(step.stage)] for group in groups]
        if not any(admitted):
            raise UserError("--rehearse: no stage is left to rehearse; run the experiment itself")
        (scratch.folder / JOBS.parent).mkdir(parents=True)
        if slurm:  # The jobs' logs and the report outlast the scratch folder.
            JOBS.mkdir(exist_ok=True)
            (scratch.folder / JOBS).symlink_to(JOBS.absolute())
        moved = [list(map(shortened, group)) for group in admitted if group]
        with chdir(scratch.folder):
            yield moved
    except BaseException:
        shutil.rmtree(scratch.root, ignore_errors=True)
        raise


def scratch_root() -> Path | None:
    """Return the rehearsal's folder that the current one lies in, if any."""
    return next((path for path in Path.cwd().parents if path.name.startswith(REHEARSAL)), None)


def _row(record: Record) -> tuple[list[str], float | None]:
    """Return a stage's cells other than its hours, and those if they are known."""
    step = record.step
    stage = step.stage
    subject = footprint.run_folder(stage).name if stage.fit else step.name
    name = f"{stage.kind} {stage.script or stage.command or subject}"
    if record.outcome.status != "done":
        return [name, record.outcome.status, "", "", ""], None
    folder = footprint.run_folder(stage) if stage.fit else record.results
    if folder is None:
        return [name, "all", "", "", ""], record.seconds / 3600
    found = Measured(**json.loads((folder / "rehearsal.json").read_bytes()))
    memory = [gib(size) if size else "" for size in (found.gpu, found.ram)]
    hours = None if found.rest is None else (record.seconds + found.rest) / 3600
    return [name, found.work, *memory, f"{found.wait:.0%}"], hours


def _hours(hours: float | None) -> str:
    return "unknown" if hours is None else f"{hours:,.{1 if hours >= 1 else 4}f}"


def report(records: Sequence[Record]) -> Iterator[str]:
    """Yield the table of the stages, and their total."""
    rows = [_row(record) for record in records]
    header = ["Stage", "Work", "GPU memory", "RAM", "Waits for data", "Hours"]
    yield from table([header, *([*cells, _hours(hours)] for cells, hours in rows)])
    known = [hours for _, hours in rows if hours is not None]
    least = "at least " if len(known) < len(rows) else ""
    yield f"Total: {least}{_hours(sum(known))} hours, with one stage after another."
