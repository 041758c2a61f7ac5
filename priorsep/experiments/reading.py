"""The format of experiment files."""

import itertools
import json
import math
import re
import shlex
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from priorsep.errors import UserError, check_choice
from priorsep.experiments.places import shipped_files
from priorsep.files import as_path
from priorsep.recipes import Loader, read_yaml
from priorsep.settings import from_plain

KINDS = ("script", "link", "fit", "test", "export", "command", "compare")
VARIABLE = re.compile(r"\$\{(\w+)\}")


class _AsTyped(Loader):
    """Leaves each value as its text: YAML would read 010 as 8, and 1.10 as 1.1."""


for _tag in ("null", "bool", "int", "float", "timestamp"):
    _AsTyped.add_constructor(f"tag:yaml.org,2002:{_tag}", _AsTyped.construct_scalar)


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
    args: list[str] = field(default_factory=list)
    to: str | None = None
    overlays: list[str] = field(default_factory=list)
    set: dict[str, object] = field(default_factory=dict)
    tiny: dict[str, object] = field(default_factory=dict)
    each: dict[str, list[str]] = field(default_factory=dict)
    beside: bool = False
    title: str = ""

    def __post_init__(self) -> None:
        if sum(bool(getattr(self, kind)) for kind in KINDS) != 1:
            raise UserError(f"a stage needs exactly one of: {', '.join(KINDS)}")
        if (self.to is None) == bool(self.link or self.export):
            raise UserError("a link or an export needs `to`, and no other stage takes it")
        if self.overlays and not (self.fit or self.test):
            raise UserError("only a fit or a test takes `overlays`; remove them")
        if self.command == "fit":
            raise UserError(
                "`command: fit` cannot tell an old run from its own; write `fit: RECIPE`"
            )
        if self.fit and self.set.get("ckpt_path", "last") not in ("last", None):
            raise UserError("a fit continues only its own run; change ckpt_path to model.init_from")
        used = VARIABLE.findall(str(vars(self))) if self.each else []
        for name, values in self.each.items():
            if not values:
                raise UserError(f"each.{name} is empty; list its values")
            if len(set(values)) < len(values):
                raise UserError(f"each.{name} lists a value twice; remove one")
            if name not in used:
                raise UserError(f"each.{name} changes nothing; write ${{{name}}} in a setting")

    @property
    def kind(self) -> str:
        """The one of `KINDS` that is set."""
        return next(kind for kind in KINDS if getattr(self, kind))

    @property
    def line(self) -> str:
        """The command, as one would type it."""
        return shlex.join(self.words())

    @property
    def count(self) -> int:
        """The number of its repeats."""
        return math.prod(map(len, self.each.values()))

    def template(self, tiny: bool) -> str:
        """Return one repeat as JSON, with its variables still in it."""
        flags = self.set | self.tiny if tiny else self.set
        plain = vars(self) | {"set": flags, "each": {}, "tiny": {}}
        return json.dumps(plain, default=str)  # YAML reads 2024-05-01 as a date.

    def repeats(
        self, values: Mapping[str, str], tiny: bool
    ) -> Iterator[tuple[dict[str, str], "Stage"]]:
        """Yield each combination in `each`, and the stage with its variables filled in."""
        text = self.template(tiny)
        for combination in itertools.product(*self.each.values()):
            chosen = dict(zip(self.each, combination, strict=True))
            yield chosen, Stage(**json.loads(_filled(text, {**values, **chosen})))

    def with_recipes(self, find: Callable[[str], str]) -> "Stage":
        """Return the stage with what `find` makes of the name of its recipe and of each overlay."""
        overlays = list(map(find, self.overlays))
        if self.fit:
            return replace(self, fit=find(self.fit), overlays=overlays)
        return replace(self, test=self.test and find(self.test), overlays=overlays)

    def words(self) -> list[str]:
        """Return the command line: a script's name or a priorsep command, and what follows."""
        if self.link:
            return ["link", self.link, self.to or ""]
        if self.compare:
            results = [] if self.compare is True else _listed(self.compare)
            return ["compare", *results, *self.args, *self._compare_flags()]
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
        return [*words, *self.args]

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
    return VARIABLE.sub(lambda match: json.dumps(values[match[1]])[1:-1], text)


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


def _stage(plain: dict[str, Any], typed: dict[str, Any]) -> Stage:
    """Build a stage from its values, and from their text wherever they become a command's words."""
    fields = plain | {key: typed[key] for key in ("each", "args") if key in plain}
    for key in ("title", "to", *KINDS):
        if type(plain.get(key)) in (int, float):
            fields[key] = typed[key]
    for key in ("set", "tiny"):
        if isinstance(flags := plain.get(key), dict):
            numbers = [flag for flag, value in flags.items() if type(value) in (int, float)]
            fields[key] = flags | {flag: typed[key][flag] for flag in numbers}
    return from_plain(Stage, fields)


def read(path: Path) -> dict[str, Experiment]:
    """Return a file's experiments by name."""
    content = read_yaml(path)
    texts = read_yaml(path, _AsTyped)
    experiments = {}
    try:
        if len(content) != len(texts):
            raise UserError("YAML reads two experiments' names as one number; put them in quotes")
        for (name, typed), plain in zip(texts.items(), content.values(), strict=True):
            if not name.startswith("."):  # Those only hold YAML anchors.
                stages = list(map(_stage, plain["stages"], typed["stages"]))
                experiments[name] = from_plain(Experiment, typed | {"stages": stages})
    except UserError as error:
        raise UserError(f"{path}: {' '.join(str(error).split())}") from None
    except (AttributeError, KeyError, TypeError):
        raise UserError(f"{path}: give each experiment a list of `stages`") from None
    return experiments
