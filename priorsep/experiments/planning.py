"""From an experiment to the steps that it takes, and the names of their results."""

import functools
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from priorsep.errors import UserError, check_choice
from priorsep.experiments.reading import VARIABLE, Experiment, Stage, find_file, read

MAX_STAGES = 2000
#: Of all stages together, with their variables filled in.
MAX_CHARACTERS = 10_000_000
MAX_CHAIN = 100


@dataclass(frozen=True)
class ExperimentId:
    """An experiment's file, and its name in that file."""

    file: Path
    name: str

    def __str__(self) -> str:
        return _slug(*dict.fromkeys([self.file.stem, self.name]))


@dataclass(frozen=True)
class Step:
    """One repeat of a stage, with its variables filled in.

    Attributes:
        number: The same for the steps that need to run only once.
        stage: What to run.
        experiment: The experiment that it belongs to.
        needs: The experiments that this one needs, directly or through others.
        name: Of a test's folder below `RESULTS`.
        title: Of a test's row.
    """

    number: int
    stage: Stage
    experiment: ExperimentId
    needs: frozenset[ExperimentId]
    name: str
    title: str


def _slug(*parts: str) -> str:
    """Join `parts` into a folder name that any file system and any shell takes."""
    text = re.sub(r" -(?=\d)", " minus ", " ".join(part[-60:] for part in parts))
    return "-".join(re.findall(r"[\w.+]+", text)).strip(".")


def _subject(stage: Stage, stages: Sequence[Stage]) -> str:
    """Return what tells a test from its experiment's other tests, where its `each` does not."""
    others = [other for other in stages if other.test and other is not stage]
    if not any(not stage.each or other.each.keys() == stage.each.keys() for other in others):
        return ""
    title = VARIABLE.sub("", stage.title).lower().replace("+", " ")
    return _slug(title[:60]) if stage.title else VARIABLE.sub("", Path(stage.test or "").stem)


class Plan:
    """The steps of some experiments and of those that they need. Each is planned once.

    Attributes:
        groups: The steps in their order. An inner list may run at once.
        left_out: The experiments that cannot run, each with the variables that it lacks.
    """

    def __init__(
        self, experiments: Iterable[ExperimentId], values: Mapping[str, str], tiny: bool = False
    ) -> None:
        self.groups: list[list[Step]] = []
        self.left_out: dict[ExperimentId, list[str]] = {}
        self._values = values
        self._tiny = tiny
        self._read = functools.cache(read)
        self._needs: dict[ExperimentId, frozenset[ExperimentId]] = {}  # In the order of running.
        self._missing: dict[ExperimentId, list[str]] = {}
        self._stages = 0
        self._characters = 0
        chosen: set[ExperimentId] = set()
        for experiment in experiments:
            self._visit(experiment, ())
            if self._missing[experiment]:
                self.left_out[experiment] = self._missing[experiment]
            else:
                chosen |= {experiment, *self._needs[experiment]}
        self._names: set[str] = set()
        self._fits: dict[str, int] = {}
        self._count = 0
        for experiment in self._needs:
            if experiment in chosen:
                self._expand(experiment)

    @property
    def steps(self) -> list[Step]:
        """All of `groups`, in one list."""
        return [step for group in self.groups for step in group]

    def _content(self, experiment: ExperimentId) -> Experiment:
        known = self._read(experiment.file)
        if experiment.name not in known:
            check_choice("experiment", experiment.name, known)
        return known[experiment.name]

    def _variables(self, content: Experiment) -> dict[str, str]:
        return {**(content.tiny_values if self._tiny else {}), **self._values}

    def _visit(self, experiment: ExperimentId, needed_by: tuple[ExperimentId, ...]) -> None:
        """Note what an experiment needs and lacks, and check the limits, without a repeat."""
        if experiment in self._needs:
            return
        if experiment in needed_by:
            raise UserError(f"{experiment.name} needs itself; remove one `needs` from the circle")
        if len(needed_by) > MAX_CHAIN:
            raise UserError(
                f"{experiment.file}: its chain of `needs` is past the limit of {MAX_CHAIN}; "
                "join some experiments"
            )
        content = self._content(experiment)
        needs: set[ExperimentId] = set()
        missing = []
        for need in [*(content.tiny_needs if self._tiny else []), *content.needs]:
            file, _, name = need.rpartition(":")
            path = find_file(file, experiment.file.parent) if file else experiment.file
            needed = ExperimentId(path, name)
            self._visit(needed, (*needed_by, experiment))
            needs |= {needed, *self._needs[needed]}
            missing += self._missing[needed]
        for stage in content.stages:
            missing += self._measure(stage, self._variables(content))
        if self._stages > MAX_STAGES or self._characters > MAX_CHARACTERS:
            raise UserError(
                f"{experiment.file}: with their repeats, the stages are past the limit of "
                f"{MAX_STAGES:,}, or of {MAX_CHARACTERS:,} characters; shorten `each`"
            )
        self._needs[experiment] = frozenset(needs)
        self._missing[experiment] = list(dict.fromkeys(missing))

    def _measure(self, stage: Stage, variables: Mapping[str, str]) -> list[str]:
        """Count a stage towards the limits, and return the variables that it lacks."""
        lengths = {name: len(value) for name, value in variables.items()}
        lengths |= {name: max(map(len, values)) for name, values in stage.each.items()}
        template = stage.template(self._tiny)
        used = VARIABLE.findall(template)
        self._stages += stage.count
        self._characters += stage.count * (len(template) + sum(lengths.get(x, 0) for x in used))
        return [name for name in used if name not in lengths]

    def _number(self, stage: Stage) -> int:
        """Number a step. A `fit` is one with its like, unless a program between may matter."""
        self._count += 1
        if stage.script or stage.command:
            self._fits.clear()
        return self._fits.setdefault(stage.line, self._count) if stage.fit else self._count

    def _test_name(self, name: str) -> str:
        """Return a folder's name that no other test has, even where letter case is ignored."""
        unique = name
        number = 1
        while unique.casefold() in self._names:
            number += 1
            unique = f"{name}-{number}"
        self._names.add(unique.casefold())
        return unique

    def _repeats(self, experiment: ExperimentId, stage: Stage) -> Iterator[Step]:
        content = self._content(experiment)
        subject = _subject(stage, content.stages)
        folder = experiment.file.parent

        def beside(recipe: str) -> str:
            return str(folder / recipe) if (folder / recipe).is_file() else recipe

        for chosen, repeat in stage.repeats(self._variables(content), self._tiny):
            labels = {key: f"{key} {value}" for key, value in chosen.items()}
            name = _slug(str(experiment), subject, *labels.values())
            name = self._test_name(name) if stage.test else name
            unsaid = [label for key, label in labels.items() if f"${{{key}}}" not in stage.title]
            title = ", ".join([repeat.title, *unsaid]) if stage.title else name
            located = repeat.with_recipes(beside)
            needs = self._needs[experiment]
            yield Step(self._number(located), located, experiment, needs, name, title)

    def _expand(self, experiment: ExperimentId) -> None:
        for index, stage in enumerate(self._content(experiment).stages):
            if not (stage.beside and index):
                self.groups.append([])
            self.groups[-1] += self._repeats(experiment, stage)
