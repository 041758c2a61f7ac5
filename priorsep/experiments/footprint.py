"""What a stage reads and writes, as far as its settings tell, and so which stages need it."""

import functools
import itertools
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from fnmatch import fnmatchcase
from pathlib import Path

from priorsep.errors import UserError
from priorsep.experiments.reading import Stage
from priorsep.files import as_path
from priorsep.hub import download, is_on_hub
from priorsep.recipes import (
    MissingRecipeError,
    dotted,
    find_recipe,
    given_settings,
    parse_value,
    split_flags,
)

FOLDER = "trainer.default_root_dir"
UNSET = (None, "", "null")


def as_far_as_written(stage: Stage) -> Stage:
    """Return the stage without the overlays that are not there, which a script may yet write."""
    overlays = []
    for name in stage.overlays:
        with suppress(MissingRecipeError):
            find_recipe(name)
            overlays.append(name)
    return replace(stage, overlays=overlays)


def settings(stage: Stage) -> dict[str, object]:
    """Return the values of a stage's recipes and flags by dotted name; the last one given wins."""
    if stage.fit or stage.test:
        with suppress(UserError):  # The stage itself will say what is wrong with its recipe.
            return given_settings(as_far_as_written(stage).words())
    pairs = itertools.pairwise(split_flags(stage.args))
    return dotted(stage.set) | {flag[2:]: value for flag, value in pairs if flag[:2] == "--"}


def count(given: Mapping[str, object], key: str, default: int = 0) -> int:
    """Return a setting that is a whole number above 0, also as text; or else `default`."""
    text = str(given.get(key))
    return int(text) if text.isdecimal() and int(text) > 0 else default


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


def own_folder(given: Mapping[str, object]) -> Path | None:
    """Return the folder that a stage's settings name, if they name one."""
    return None if given.get(FOLDER) in UNSET else as_path(str(given[FOLDER]))


def run_folder(stage: Stage) -> Path:
    """Return the folder that a `fit` trains in."""
    given = settings(stage)
    if folder := own_folder(given):
        return folder
    recipe = Path(stage.fit or "")
    with suppress(UserError):
        recipe = find_recipe(stage.fit or "")
    parts = [recipe.resolve().parent.name, recipe.stem, given.get("data.source")]
    return Path("runs", "-".join(str(part) for part in parts if part not in UNSET))


def texts(value: object) -> Iterator[str]:
    """Yield each text in a value that may be a path. The value may itself be YAML."""
    if isinstance(value, str) and value.startswith(("[", "{")):
        with suppress(UserError):
            value = parse_value(value, "")
    if isinstance(value, dict | list):
        for part in value.values() if isinstance(value, dict) else value:
            yield from texts(part)
    elif isinstance(value, str) and value and not value.startswith("-"):
        yield value


def local_path(text: str) -> Path:
    """Return the path that a setting names. For a model on the Hub, that is its download."""
    return download(text).path if is_on_hub(text) else as_path(text)


def mentions(stage: Stage) -> list[Path]:
    """Return every text in a stage's settings that may be a path, or a pattern of paths.

    The partners of a separation score do not count: a `fit` goes on without them.
    """
    needed = {key: x for key, x in settings(stage).items() if not key.startswith("separation.")}
    named = [stage.link, stage.export, stage.compare, stage.fit, stage.test, stage.overlays]
    return [as_path(text) for text in texts([named, split_flags(stage.args), needed])]


@functools.lru_cache(10_000)
def _parts(path: Path, folder: str) -> tuple[str, ...]:
    return Path(os.path.normpath(folder / path)).parts


def overlap(first: Iterable[Path], second: Sequence[Path]) -> bool:
    """Tell whether a path of one list is or holds a path of the other. Each may be a pattern."""
    folder = os.getcwd()
    for one, other in itertools.product(first, second):
        pairs = zip(_parts(one, folder), _parts(other, folder), strict=False)
        if all(a == b or fnmatchcase(a, b) or fnmatchcase(b, a) for a, b in pairs):
            return True
    return False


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
    paths = [
        path for path in mentions(stage) if path.parent.parts or path.suffix or os.path.exists(path)
    ]
    inputs = list(finished)
    return [p for p in paths if not any(map(p.is_relative_to, inputs))] if paths else None
