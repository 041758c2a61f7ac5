"""An experiment as scheduler jobs: which waits for which, and the files through which they talk."""

import json
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from priorsep.errors import UserError
from priorsep.experiments import footprint
from priorsep.experiments.keeping import Keeper
from priorsep.experiments.outcomes import Outcome
from priorsep.experiments.planning import ExperimentId, Step
from priorsep.experiments.reading import Stage
from priorsep.experiments.records import Record, new_record
from priorsep.experiments.rows import latest_test
from priorsep.files import read_text, write_json

FORMAT = 1


def plain_name(text: str) -> str:
    """Return `text` without what an #SBATCH line would split at or expand."""
    return re.sub(r"[^A-Za-z0-9.+]+", "-", text)[:80]


@dataclass
class Job:
    """One distinct step.

    Attributes:
        record: What holds until the job reports: that it failed.
        after: The numbers of all jobs that must have ended before it starts.
    """

    number: int
    record: Record
    after: list[int]

    @property
    def name(self) -> str:
        """Of the job, its script and its logs."""
        step = self.record.step
        subject = footprint.run_folder(step.stage).name if step.stage.fit else step.name
        return f"{self.number:02d}-{step.stage.kind}-{plain_name(subject)}"


def _follows(record: Record, earlier: Record) -> bool:
    """Tell whether a step must wait for an earlier one, be it only for the order of the two."""
    if earlier.is_needed_by(record):
        return True
    # A script or a command may read and write paths that it does not name.
    opaque = any(r.step.stage.script or r.step.stage.command for r in (record, earlier))
    if opaque and record.step.experiment in earlier.experiments:
        return True
    return footprint.overlap(record.outputs or [], [*(earlier.outputs or []), *earlier.mentions])


def order_jobs(steps: Sequence[Step]) -> list[Job]:
    """Return a job for each distinct step."""
    jobs: dict[int, Job] = {}
    for step in steps:
        if (key := step.number) not in jobs:
            finished = [path for job in jobs.values() for path in job.record.outputs or []]
            record = new_record(step, finished)
            needed = [job for job in jobs.values() if _follows(record, job.record)]
            after = {number for job in needed for number in (job.number, *job.after)}
            jobs[key] = Job(len(jobs) + 1, record, sorted(after))
        jobs[key].record.experiments.add(step.experiment)
    return list(jobs.values())


def _plain_id(experiment: ExperimentId) -> list[str]:
    return [str(experiment.file), experiment.name]


def _id(plain: list[str]) -> ExperimentId:
    return ExperimentId(Path(plain[0]), plain[1])


def _plain_job(job: Job) -> dict[str, object]:
    step = job.record.step
    outputs = job.record.outputs
    return {
        "stage": vars(step.stage),
        "name": step.name,
        "title": step.title,
        "experiment": _plain_id(step.experiment),
        "needs": sorted(map(_plain_id, step.needs)),
        "experiments": sorted(map(_plain_id, job.record.experiments)),
        "outputs": None if outputs is None else list(map(str, outputs)),
        "after": job.after,
    }


def _job(number: int, plain: dict[str, Any]) -> Job:
    needs = frozenset(map(_id, plain["needs"]))
    stage = Stage(**plain["stage"] | {"args": list(map(str, plain["stage"]["args"]))})
    step = Step(number, stage, _id(plain["experiment"]), needs, plain["name"], plain["title"])
    outputs = None if plain["outputs"] is None else list(map(Path, plain["outputs"]))
    record = Record(step, outputs, experiments=set(map(_id, plain["experiments"])))
    return Job(number, record, plain["after"])


@dataclass
class Submission:
    """The jobs of one `reproduce --slurm`. An experiment file that changes later affects none."""

    folder: Path
    jobs: list[Job]
    tiny: bool
    redo: bool

    def write(self) -> None:
        """Leave the plan for the jobs to read."""
        jobs = list(map(_plain_job, self.jobs))
        plan = {"format": FORMAT, "tiny": self.tiny, "redo": self.redo, "jobs": jobs}
        write_json(self.folder / "plan.json", plan)

    @classmethod
    def read(cls, folder: Path) -> "Submission":
        plan = json.loads(read_text(folder / "plan.json"))
        if plan["format"] != FORMAT:
            raise UserError(f"{folder} is from another version of priorsep; submit it again")
        jobs = [_job(number, plain) for number, plain in enumerate(plan["jobs"], 1)]
        return cls(folder, jobs, plan["tiny"], plan.get("redo", False))

    def keeper(self) -> Keeper:
        """Return what knows the outputs of earlier runs."""
        return Keeper([job.record.step for job in self.jobs], self.redo)

    def file(self, job: Job, suffix: str) -> Path:
        return self.folder / f"{job.name}{suffix}"

    def report(self, job: Job, record: Record) -> None:
        """Leave a job's outcome for those after it."""
        fields = {"format": FORMAT, **vars(record.outcome), "seconds": record.seconds}
        fields["folder"] = record.folder and str(record.folder)
        fields["results"] = record.results and str(record.results)
        write_json(self.file(job, ".json"), fields | {"by_divergence": record.by_divergence})

    def outcome(self, job: Job) -> Record:
        """Return the record of a job that has ended."""
        record = job.record
        if not self.file(job, ".json").exists():
            log = self.file(job, ".log")
            reason = f"its job was cancelled, or ran out of time or memory; see {log}"
            record.outcome = Outcome("failed", reason)
            return record
        fields = json.loads(read_text(self.file(job, ".json")))
        record.outcome = Outcome(fields["status"], fields["reason"])
        record.seconds = fields["seconds"]
        record.folder = fields["folder"] and Path(fields["folder"])
        if record.folder and record.outcome.status == "done":
            record.results = Path(fields.get("results") or latest_test(record.folder))
        record.by_divergence = fields["by_divergence"]
        return record
