"""What became of a step, and which later steps that stops."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from priorsep.experiments import footprint
from priorsep.experiments.outcomes import FORMAT, Outcome
from priorsep.experiments.places import RECORDS, RESULTS
from priorsep.experiments.planning import ExperimentId, Step
from priorsep.files import write_json


@dataclass
class Record:
    """What became of a step.

    Attributes:
        outputs: The paths that it writes; None if it may be any.
        folder: A test's run folder.
        results: The folder in it that this test wrote.
        experiments: All that hold this same step.
        by_divergence: It diverged, or was skipped only because another step did.
    """

    step: Step
    outputs: list[Path] | None
    outcome: Outcome = field(default=Outcome("failed", "it was interrupted"))
    folder: Path | None = None
    results: Path | None = None
    seconds: float = 0.0
    experiments: set[ExperimentId] = field(default_factory=set)
    by_divergence: bool = False

    @cached_property
    def mentions(self) -> list[Path]:
        """The paths that it may read."""
        return footprint.mentions(self.step.stage)

    def skip(self, lacking: Sequence["Record"]) -> None:
        """Record that it cannot run, and name the first cause."""
        first = lacking[0]
        status = first.outcome.status
        verb = "was refused" if status == "refused" else status
        reason = f"it needs `{first.step.stage.line}`, which {verb}"
        indirect = status == "skipped"
        self.outcome = Outcome("skipped", first.outcome.reason if indirect else reason)
        self.by_divergence = all(other.by_divergence for other in lacking)

    def is_needed_by(self, later: "Record") -> bool:
        """Tell whether the `later` step cannot run because this one left no whole output."""
        step = later.step
        status = self.outcome.status
        if status == "done":
            return False
        compares = bool(step.stage.compare) or step.stage.command == "compare"
        if status == "diverged" and compares:  # The table reports it.
            return False
        if not self.by_divergence:
            if self.experiments & step.needs:
                return True
            # A script's refused output may lie within what an earlier stage finished.
            unknown = self.outputs is None or (status == "refused" and self.step.stage.script)
            on_all = unknown or (step.stage.compare is True and self.step.stage.test)
            if on_all and step.experiment in self.experiments:
                return True
        return footprint.overlap(self.outputs or [], later.mentions)


def new_record(step: Step, finished: Iterable[Path]) -> Record:
    """Return the record of a step that has yet to run, after those that wrote `finished`."""
    stage = step.stage
    if stage.test:
        own = footprint.own_folder(footprint.settings(stage))
        return Record(step, [own or RESULTS / step.name])
    return Record(step, footprint.outputs(stage, finished))


def write_record(experiment: ExperimentId, records: Iterable[Record]) -> None:
    """Store the outcomes of those of `records` that belong to the experiment."""
    stages = [
        {"command": r.step.stage.line, **vars(r.outcome), "seconds": round(r.seconds, 1)}
        | ({"results": str(r.folder)} if r.folder else {})
        for r in records
        if experiment in r.experiments
    ]
    write_json(RECORDS / f"{experiment}.json", {"format": FORMAT, "stages": stages})
