"""From an experiment to the steps that it takes, and the names of their results."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from priorsep.errors import UserError, check_choice
from priorsep.experiments.reading import VARIABLE, Stage, find_file, read

RESULTS = Path("runs/results")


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
        stage: What to run.
        experiment: The experiment that it belongs to.
        needs: The experiments that this one needs, directly or through others.
        name: Of a test's folder below `RESULTS`.
        title: Of a test's row.
    """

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


def _beside(stage: Stage, folder: Path) -> Stage:
    """Point the stage at those of its recipes that are files in `folder`."""

    def found(name: str) -> str:
        return str(folder / name) if (folder / name).is_file() else name

    return replace(
        stage,
        fit=stage.fit and found(stage.fit),
        test=stage.test and found(stage.test),
        overlays=[found(name) for name in stage.overlays],
    )


def plan(
    experiment: ExperimentId,
    values: Mapping[str, str],
    tiny: bool = False,
    _needed_by: tuple[ExperimentId, ...] = (),
) -> list[list[Step]]:
    """Return all steps of an experiment and of what it needs. An inner list may run at once."""
    if experiment in _needed_by:
        raise UserError(f"{experiment.name} needs itself; remove one `needs` from the circle")
    known = read(experiment.file)
    check_choice("experiment", experiment.name, known)
    content = known[experiment.name]
    folder = experiment.file.parent
    groups: list[list[Step]] = []
    for need in [*(content.tiny_needs if tiny else []), *content.needs]:
        file, _, name = need.rpartition(":")
        needed = ExperimentId(find_file(file, folder) if file else experiment.file, name)
        groups += plan(needed, values, tiny, (*_needed_by, experiment))
    needs = frozenset(step.experiment for group in groups for step in group)
    variables = {**(content.tiny_values if tiny else {}), **values}
    names: Counter[str] = Counter()
    for stage in content.stages:
        if not (stage.beside and groups):
            groups.append([])
        for chosen, repeat in stage.repeats(variables, tiny):
            labels = [f"{key} {value}" for key, value in chosen.items()]
            name = _slug(str(experiment), _subject(stage, content.stages), *labels)
            if stage.test:
                names[name] += 1
                name += f"-{names[name]}" if names[name] > 1 else ""
            unsaid = [
                f"{key} {value}"
                for key, value in chosen.items()
                if f"${{{key}}}" not in stage.title
            ]
            title = ", ".join([repeat.title, *unsaid]) if stage.title else name
            groups[-1].append(Step(_beside(repeat, folder), experiment, needs, name, title))
    return groups
