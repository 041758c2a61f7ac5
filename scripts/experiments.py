"""Reading the files in experiments/, whose format docs/experiments.md describes."""

import itertools
import json
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import yaml

from priorsep.errors import UserError, check_choice
from priorsep.files import read_text
from priorsep.settings import from_plain

ROOT = Path(__file__).resolve().parent.parent
FOLDER = ROOT / "experiments"
KINDS = ("script", "link", "fit", "test", "export", "command")
VARIABLE = re.compile(r"\$\{(\w+)\}")


class MissingValueError(UserError):
    """A stage names a variable that has no value."""


@dataclass(frozen=True)
class Stage:
    """One step of an experiment. Exactly one of the first six attributes is set.

    Attributes:
        script: A file in scripts/, to run with `args`.
        link: A path or a pattern. `to` becomes a link to it; `{name}` and `{parent}` there stand
            for each match's.
        fit: A recipe to train, or to continue.
        test: A recipe to test.
        export: A run to export `to` a file.
        command: Any other priorsep command, to run with `args`.
        args: Further words of the command line.
        to: See `link` and `export`.
        overlays: Configs to lay over the recipe.
        set: Flags, without their dashes.
        tiny: Further flags for `--tiny`.
        each: Repeat the stage for each value of each of these variables.
        beside: This `fit` may run at the same time as the one before it.
        title: Of a test's row.
    """

    script: str | None = None
    link: str | None = None
    fit: str | None = None
    test: str | None = None
    export: str | None = None
    command: str | None = None
    args: list[str | int | float] = field(default_factory=list)
    to: str | None = None
    overlays: list[str] = field(default_factory=list)
    set: dict[str, object] = field(default_factory=dict)
    tiny: dict[str, object] = field(default_factory=dict)
    each: dict[str, list[str | int | float]] = field(default_factory=dict)
    beside: bool = False
    title: str = ""

    def __post_init__(self) -> None:
        if sum(getattr(self, kind) is not None for kind in KINDS) != 1:
            raise UserError(f"a stage needs exactly one of: {', '.join(KINDS)}")
        if (self.to is None) == bool(self.link or self.export):
            raise UserError("a link or an export needs `to`, and no other stage takes it")

    def repeats(self, values: Mapping[str, str], tiny: bool) -> Iterator["Stage"]:
        """Yield the stage for each combination in `each`, with its variables filled in."""
        plain: dict[str, object] = vars(self) | {"each": {}, "tiny": {}}
        if tiny:
            plain["set"] = self.set | self.tiny
        for combination in itertools.product(*self.each.values()):
            known = {**values, **dict(zip(self.each, map(str, combination), strict=True))}
            yield Stage(**json.loads(_filled(json.dumps(plain), known)))

    def words(self) -> list[str]:
        """Return the command line: a script's name or a priorsep command, and what follows."""
        if self.fit or self.test:
            words = ["fit" if self.fit else "test"]
            for config in [self.fit or self.test or "", *self.overlays]:
                words += ["--config", config]
        elif self.export:
            words = ["export", self.export, "-o", self.to or "", "--overwrite"]
        else:
            words = [self.script or self.command or ""]
        # A class of data comes before its own flags.
        for flag, value in sorted(self.set.items(), key=lambda pair: pair[0] != "data"):
            words += [f"--{flag}", value if isinstance(value, str) else json.dumps(value)]
        return [*words, *map(str, self.args)]


def _filled(text: str, values: Mapping[str, str]) -> str:
    """Replace each ${name} in JSON text."""

    def value(match: re.Match[str]) -> str:
        if match[1] not in values:
            hint = "set PRIORSEP_SAMPLES or " if match[1] == "samples" else ""
            raise MissingValueError(f"{hint}pass --value {match[1]}=PATH")
        return json.dumps(values[match[1]])[1:-1]

    return VARIABLE.sub(value, text)


@dataclass(frozen=True)
class Experiment:
    """Stages to run in turn, after the experiments that it `needs`, each named `file:name`.

    With `--tiny`, `tiny_values` join the variables, and the `tiny_needs` run first.
    """

    stages: list[Stage]
    needs: list[str] = field(default_factory=list)
    tiny_needs: list[str] = field(default_factory=list)
    tiny_values: dict[str, str] = field(default_factory=dict)


def files() -> dict[str, Path]:
    """Return the files of experiments by name, such as `flow` or `papers/lqvae`."""
    paths = sorted(FOLDER.rglob("*.yaml"))
    return {path.relative_to(FOLDER).with_suffix("").as_posix(): path for path in paths}


def read(name: str) -> dict[str, Experiment]:
    """Return the experiments of a shipped file's name, or of a path, by their own names."""
    if not Path(name).is_file():
        check_choice("file of experiments", name, files())
    path = files().get(name, Path(name))
    try:
        content: dict[str, Any] = yaml.safe_load(read_text(path))
        experiments = {}
        for key, plain in content.items():
            if not key.startswith("."):  # Those only hold YAML anchors.
                stages = [from_plain(Stage, stage) for stage in plain["stages"]]
                experiments[key] = from_plain(Experiment, plain | {"stages": stages})
    except (yaml.YAMLError, UserError) as error:
        raise UserError(f"{path}: {' '.join(str(error).split())}") from None
    except (AttributeError, KeyError, TypeError):
        raise UserError(f"{path}: give each experiment a list of `stages`") from None
    return experiments


def plan(
    name: str, values: Mapping[str, str], tiny: bool = False, _needed_by: tuple[str, ...] = ()
) -> list[list[Stage]]:
    """Return all stages of `file:name` and of what it needs. An inner list may run side by side."""
    if name in _needed_by:
        raise UserError(f"{name} needs itself; remove one `needs` from the circle")
    file, _, key = name.rpartition(":")
    experiments = read(file)
    check_choice("experiment", key, experiments)
    experiment = experiments[key]
    groups: list[list[Stage]] = []
    for need in [*(experiment.tiny_needs if tiny else []), *experiment.needs]:
        full = need if ":" in need else f"{file}:{need}"
        groups += plan(full, values, tiny, (*_needed_by, name))
    known = {**(experiment.tiny_values if tiny else {}), **values}
    for stage in experiment.stages:
        if not (stage.beside and groups):
            groups.append([])
        groups[-1] += stage.repeats(known, tiny)
    return groups
