"""What a stage reads and writes, as far as its settings tell, and so which stages need it."""

import itertools
import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from fnmatch import fnmatchcase
from pathlib import Path

import yaml

from priorsep.errors import UserError
from priorsep.experiments.reading import Stage
from priorsep.files import as_path
from priorsep.recipes import dotted, find_recipe, read_recipe

FOLDER = "trainer.default_root_dir"


def _args(stage: Stage) -> list[str]:
    """Return the stage's `args`, with each `--flag=value` as two words."""
    words = map(str, stage.args)
    return [part for word in words for part in (word.split("=", 1) if word[:2] == "--" else [word])]


def settings(stage: Stage) -> dict[str, object]:
    """Return the values of a stage's recipes and flags by dotted name; the last one given wins."""
    found: dict[str, object] = {}
    for name in filter(None, [stage.fit or stage.test, *stage.overlays]):
        with suppress(UserError):  # The stage itself will say what is wrong with its recipe.
            found |= dotted(read_recipe(find_recipe(name)))
    found |= dotted(stage.set)
    pairs = itertools.pairwise(_args(stage))
    return found | dotted({flag[2:]: value for flag, value in pairs if flag[:2] == "--"})


def gpus_wanted(given: Mapping[str, object]) -> int | None:
    """Return the GPUs on each node that a stage's settings ask for; None for all that there are.

    It is one unless they say more: with `auto`, a stage would take those of the others.
    """
    if given.get("trainer.accelerator") == "cpu":
        return 0
    devices = str(given.get("trainer.devices", "auto"))
    if devices == "auto":
        return 1
    return int(devices) if devices.isdecimal() else None  # -1, or a list of indices.


def run_folder(stage: Stage) -> Path:
    """Return the folder that a `fit` trains in."""
    given = settings(stage)
    if given.get(FOLDER):
        return as_path(str(given[FOLDER]))
    recipe = Path(stage.fit or "")
    with suppress(UserError):
        recipe = find_recipe(stage.fit or "")
    parts = [recipe.resolve().parent.name, recipe.stem, given.get("data.source")]
    return Path("runs", "-".join(str(part) for part in parts if part))


def _texts(value: object) -> Iterator[str]:
    if isinstance(value, str) and value.startswith(("[", "{")):
        with suppress(yaml.YAMLError):
            value = yaml.safe_load(value)
    if isinstance(value, dict | list):
        for part in value.values() if isinstance(value, dict) else value:
            yield from _texts(part)
    elif isinstance(value, str) and value and not value.startswith("-"):
        yield value


def mentions(stage: Stage) -> list[Path]:
    """Return every text in a stage's settings that may be a path, or a pattern of paths."""
    named = [stage.link, stage.export, stage.compare, stage.fit, stage.test, stage.overlays]
    return [as_path(text) for text in _texts([named, _args(stage), settings(stage)])]


def overlap(first: Path, second: Path) -> bool:
    """Tell whether two paths are the same or one holds the other. Either may be a pattern."""
    pairs = zip(*(Path(os.path.abspath(path)).parts for path in (first, second)), strict=False)
    return all(a == b or fnmatchcase(a, b) or fnmatchcase(b, a) for a, b in pairs)


def outputs(stage: Stage, finished: Iterable[Path]) -> list[Path] | None:
    """Return what a stage other than a test writes, or None if it may be anything.

    A script or a command may write to any path that it names, other than those that earlier
    stages `finished`.
    """
    if stage.fit:
        return [run_folder(stage)]
    if stage.to:
        return [as_path(stage.to.replace("{name}", "*").replace("{parent}", "*"))]
    if stage.compare or stage.command == "compare":
        return []
    paths = [path for path in mentions(stage) if path.parent.parts or path.suffix or path.exists()]
    inputs = list(finished)
    return [p for p in paths if not any(map(p.is_relative_to, inputs))] if paths else None
