"""The format of experiment files."""

import itertools
import json
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path

import yaml

from priorsep.errors import UserError, check_choice
from priorsep.experiments.places import shipped_files
from priorsep.files import as_path, read_text
from priorsep.recipes import parse_value
from priorsep.settings import from_plain

KINDS = ("script", "link", "fit", "test", "export", "command", "compare")
VARIABLE = re.compile(r"\$\{(\w+)\}")


class MissingValueError(UserError):
    """A stage names a variable that has no value."""


@dataclass(frozen=True)
class Stage:
    """One stage of an experiment. Exactly one of the first seven attributes is set.

    Attributes:
        script: A Python file beside the experiment file or below scripts/, to run with `args`.
        link: A path or a pattern. `to` becomes a link to it; `{name}` and `{parent}` there stand
            for each match's.
        fit: A recipe to train, or to continue.
        test: A recipe to test.
        export: A run to export `to` a file.
        command: Any other priorsep command, to run with `args`.
        compare: Results to put in one table. `true` stands for the tests so far, of this
            experiment and of those that it needs.
        args: Further words of the command line.
        to: See `link` and `export`.
        overlays: Configs to apply after the recipe.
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
    compare: bool | str | list[str] | None = None
    args: list[str | int | float] = field(default_factory=list)
    to: str | None = None
    overlays: list[str] = field(default_factory=list)
    set: dict[str, object] = field(default_factory=dict)
    tiny: dict[str, object] = field(default_factory=dict)
    each: dict[str, list[str | int | float]] = field(default_factory=dict)
    beside: bool = False
    title: str = ""

    def __post_init__(self) -> None:
        if sum(bool(getattr(self, kind)) for kind in KINDS) != 1:
            raise UserError(f"a stage needs exactly one of: {', '.join(KINDS)}")
        if (self.to is None) == bool(self.link or self.export):
            raise UserError("a link or an export needs `to`, and no other stage takes it")
        if self.overlays and not (self.fit or self.test):
            raise UserError("only a fit or a test takes `overlays`; remove them")
        used = VARIABLE.findall(str(vars(self)))
        for name, values in self.each.items():
            if not values:
                raise UserError(f"each.{name} is empty; list its values")
            if name not in used:
                raise UserError(f"each.{name} changes nothing; write ${{{name}}} in a setting")

    @property
    def kind(self) -> str:
        """The one of `KINDS` that is set."""
        return next(kind for kind in KINDS if getattr(self, kind))

    def repeats(
        self, values: Mapping[str, str], tiny: bool
    ) -> Iterator[tuple[dict[str, str], "Stage"]]:
        """Yield each combination in `each`, and the stage with its variables filled in."""
        plain: dict[str, object] = vars(self) | {"each": {}, "tiny": {}}
        if tiny:
            plain["set"] = self.set | self.tiny
        text = json.dumps(plain, default=str)  # YAML reads 2024-05-01 as a date.
        for combination in itertools.product(*self.each.values()):
            chosen = dict(zip(self.each, map(str, combination), strict=True))
            yield chosen, Stage(**json.loads(_filled(text, {**values, **chosen})))

    def words(self) -> list[str]:
        """Return the command line: a script's name or a priorsep command, and what follows."""
        args = [str(word) for word in self.args]
        if self.link:
            return ["link", self.link, self.to or ""]
        if self.compare:
            results = [] if self.compare is True else _listed(self.compare)
            return ["compare", *results, *args, *self._compare_flags()]
        if recipe := self.fit or self.test:
            words = ["fit" if self.fit else "test"]
            for config in [recipe, *self.overlays]:
                words += ["--config", config]
        elif self.export:
            words = ["export", self.export, "-o", self.to or "", "--overwrite"]
        else:
            words = [self.script or self.command or ""]
        # A class of data comes before its own flags.
        for flag, value in sorted(self.set.items(), key=lambda pair: pair[0] != "data"):
            words += [f"--{flag}", value if isinstance(value, str) else json.dumps(value)]
        return [*words, *args]

    def _compare_flags(self) -> Iterator[str]:
        """`true` is a flag without a value. A list or a mapping repeats its flag."""
        for flag, value in self.set.items():
            if isinstance(value, dict):
                for pair in value.items():
                    yield from [f"--{flag}", *map(str, pair)]
            elif value is True:
                yield f"--{flag}"
            elif value is not False and value is not None:
                for word in _listed(value):
                    yield from [f"--{flag}", word]


def _listed(value: object) -> list[str]:
    return [str(item) for item in value] if isinstance(value, list) else [str(value)]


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


def find_file(name: str, beside: Path = Path()) -> Path:
    """Return the experiment file for a shipped file's name, or for a path."""
    shipped = shipped_files()
    if name not in shipped:
        for path in (as_path(name), beside / name):
            if path.is_file():
                return path.resolve()
        name = name.removeprefix("experiments/").removesuffix(".yaml")
    check_choice("experiment file", name, shipped)
    return shipped[name]


def read(path: Path) -> dict[str, Experiment]:
    """Return a file's experiments by name."""
    text = read_text(path)
    parse_value(text, str(path))  # It refuses a key that is given twice.
    experiments = {}
    try:
        for key, plain in yaml.safe_load(text).items():
            if not str(key).startswith("."):  # Those only hold YAML anchors.
                stages = [from_plain(Stage, stage) for stage in plain["stages"]]
                experiments[str(key)] = from_plain(Experiment, plain | {"stages": stages})
    except (yaml.YAMLError, UserError) as error:
        raise UserError(f"{path}: {' '.join(str(error).split())}") from None
    except (AttributeError, KeyError, TypeError):
        raise UserError(f"{path}: give each experiment a list of `stages`") from None
    return experiments
