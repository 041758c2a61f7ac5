"""What became of a step, and which later steps that stops."""

import itertools
import shlex
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from priorsep.experiments import footprint
from priorsep.experiments.outcomes import Outcome
from priorsep.experiments.planning import RESULTS, ExperimentId, Step
from priorsep.files import as_path


@dataclass
class Record:
    """What became of a step.

    Attributes:
        outputs: The paths that it writes; None if it may be any.
        folder: A test's.
        experiments: All that hold this same step.
        by_divergence: It diverged, or was skipped only because another step did.
    """

    step: Step
    outputs: list[Path] | None
    outcome: Outcome = field(default=Outcome("failed", "it was interrupted"))
    folder: Path | None = None
    seconds: float = 0.0
    experiments: set[ExperimentId] = field(default_factory=set)
    by_divergence: bool = False

    @property
    def command(self) -> str:
        """As one would type it."""
        return shlex.join(self.step.stage.words())

    def skip(self, lacking: Sequence["Record"]) -> None:
        """Record that it cannot run, and name the first cause."""
        first = lacking[0]
        reason = f"it needs `{first.command}`, which {first.outcome.status}"
        indirect = first.outcome.status == "skipped"
        self.outcome = Outcome("skipped", first.outcome.reason if indirect else reason)
        self.by_divergence = all(other.by_divergence for other in lacking)

    def is_needed_by(self, step: Step) -> bool:
        """Tell whether `step` cannot run because this one left no whole output."""
        status = self.outcome.status
        if status == "done":
            return False
        compares = bool(step.stage.compare) or step.stage.command == "compare"
        if status == "diverged" and compares:  # The table reports it.
            return False
        if not self.by_divergence:
            if self.experiments & step.needs:
                return True
            on_all = self.outputs is None or (step.stage.compare is True and self.step.stage.test)
            if on_all and step.experiment in self.experiments:
                return True
        pairs = itertools.product(self.outputs or [], footprint.mentions(step.stage))
        return any(footprint.overlap(*pair) for pair in pairs)


def identity(step: Step) -> object:
    """Return what is equal for the steps that need to run only once."""
    stage = step.stage
    own = step.experiment if stage.compare else stage.script and step.experiment.file.parent
    return (*stage.words(), stage.title, own)


def new_record(step: Step, finished: Iterable[Path]) -> Record:
    """Return the record of a step that has yet to run, after those that wrote `finished`."""
    stage = step.stage
    if stage.test:
        folder = footprint.settings(stage).get(footprint.FOLDER) or RESULTS / step.name
        return Record(step, [as_path(str(folder))])
    return Record(step, footprint.outputs(stage, finished))
