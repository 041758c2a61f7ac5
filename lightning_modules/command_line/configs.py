"""Preparing a command's configs and flags for jsonargparse."""

import ast
import functools
import json
import pkgutil
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any, NoReturn, cast

import yaml
from jsonargparse import ArgumentParser

from lightning_modules.separation import find_solver, split_section
from priorsep.errors import UserError
from priorsep.files import as_path
from priorsep.recipes import find_recipe, given_settings, merged, parse_value, read_recipe
from priorsep.settings import migrated
from priorsep.solvers import Langevin
from priorsep.solvers.base import settings_of

CONFIG_FLAGS = ("--config", "-c")
#: The flags whose value may be a file of settings.
SECTION_FLAG = re.compile(r"--(trainer|data|model((\.init_args)?\.(solver|network))?)")
MODEL_FLAGS = ("--model", "--model.init_args")
SOLVER_HELP = re.compile(r"--model(\.init_args)?\.solver\.help")
#: Keys that a config may hold and a flag may leave out.
WRAPPERS = ("init_args", "dict_kwargs")


def _flow_style(value: object) -> str:
    return yaml.safe_dump(value, default_flow_style=True, sort_keys=False, width=2**31).strip()


def _as_yaml(text: str) -> str:
    """Translate a value that Python printed, as `wandb agent` does. Leave any other as it is."""
    if text == "None":
        return "null"
    if text.startswith(("[", "{")):
        with suppress(ValueError):
            json.loads(text)
            return text
        with suppress(ValueError, SyntaxError, TypeError):
            return _flow_style(ast.literal_eval(text))
    return text


def _pairs(args: Sequence[str]) -> Iterator[tuple[str, str | None]]:
    """Yield each flag with its value, however the two were written, and other words with None."""
    words = list(args)
    while words:
        word = words.pop(0)
        flag, equals, value = word.partition("=")
        if word.startswith("--") and equals:
            yield flag, value
        elif word.startswith("-") and words and not re.match(r"--|-[ch]$", words[0]):
            yield word, words.pop(0)
        else:
            yield word, None


def prints_config(args: Sequence[str]) -> bool:
    """Tell whether `--print_config`, or an abbreviation of it, is among the words."""
    return any(word.startswith("--pr") for word in args)


def _joined(flag: str, text: str) -> list[str]:
    """Undo `_pairs`."""
    if text == "null" and re.fullmatch(r"--(model|data)(\.\w+){2,}", flag):
        # jsonargparse loses a null on its way into a nested group, but keeps one in a mapping.
        group, _, name = flag.rpartition(".")
        return [group, f'{{"{name}": null}}']
    if text.startswith("-") or prints_config([flag]):  # In one word, -1e-05 is no flag.
        return [f"{flag}={text}"]
    return [flag, text]


def _class_name(said: Mapping[str, object], section: str) -> str | None:
    name = said.get(section) or said.get(f"{section}.class_path")
    return name if isinstance(name, str) else None


def named_class(said: Mapping[str, object], section: str, package: str) -> type | None:
    """Import the class that dotted settings name for a section. None leaves it to the parser."""
    name = _class_name(said, section) or ""
    try:
        found = pkgutil.resolve_name(name if "." in name else f"{package}:{name}")
    except (ImportError, AttributeError, ValueError):
        return None
    return found if isinstance(found, type) else None


class _Migration:
    """Puts the settings of each config or flag in turn under today's names.

    Args:
        said: All of the command's settings, which name the module and the solver.
    """

    def __init__(self, said: Mapping[str, object]) -> None:
        model_type = getattr(named_class(said, "model", "lightning_modules"), "model_type", None)
        self.kinds: dict[str, object] = {
            "model.network": getattr(model_type, "settings_type", None)
        }
        solver = _class_name(said, "model.solver")
        own = settings_of(find_solver(solver)) if solver not in (None, "None", "null") else {}
        if own.keys().isdisjoint(Langevin.former_groups):  # A user's solver may have those names.
            self.kinds["model.solver"] = Langevin
        self.earlier: dict[str, Any] = {}

    def concerns(self, flag: str) -> bool:
        """Tell whether a flag sets the solver, or a network that had groups."""
        section = ".".join(flag.replace(".init_args", "").split(".")[:2]).removeprefix("--")
        return section == "model.solver" or hasattr(self.kinds.get(section), "former_groups")

    def __call__(self, settings: Mapping[str, Any], section: str = "") -> dict[str, Any]:
        """Return them nested down to the network's and the solver's own, with no dotted key."""
        if section in self.kinds:
            settings = migrated(self.kinds[section], settings, self.earlier)
            self.earlier.update(settings)
        result: dict[str, Any] = {}
        for key, value in settings.items():
            name, _, rest = str(key).partition(".")
            inner = section if name in WRAPPERS else f"{section}.{name}".removeprefix(".")
            is_section = inner in ("model", "model.network", "model.solver")
            if rest and (is_section or section == "model.solver"):
                key = name
                value = {rest: value}
            if is_section and isinstance(value, Mapping):
                value = self(value, inner)
            result = merged(result, {key: value})
        return result


def _print_help(name: str) -> NoReturn:
    """List a solver's settings, and exit."""
    kind = cast(type, find_solver(name))
    parser = ArgumentParser(prog="priorsep test", description=f"The settings of {name}.")
    listed = parser.add_class_arguments(kind, "model.solver", as_group=False, skip={1, "draws"})
    if fields := getattr(kind, "settings_type", None):
        skip = {key.rpartition(".")[2] for key in listed}
        parser.add_class_arguments(fields, "model.solver", as_group=False, skip=cast(Any, skip))
    parser.print_help()
    raise SystemExit(0)


def listed(value: object) -> list[Any]:
    """Return a setting that may be nothing, one thing or several, as a list."""
    return [] if value is None else list(value) if isinstance(value, list | tuple) else [value]


def _updated_section(section: object, change: object) -> object:
    """Return a solver's section after a further config or flag has given `change` for it.

    jsonargparse would fill in a named class's defaults, and those would hide the settings that the
    models ask for. It would also refuse a setting until a class is named.
    """
    if change is None:
        return None
    if not isinstance(change, str | Mapping):
        raise UserError(f"model.solver is {change!r}; name a solver, or give its settings")
    before, settings = split_section(cast(Any, section))
    name, changes = split_section(change)
    if name is None:
        name = before
    elif before is not None and (kind := find_solver(name)) is not find_solver(before):
        settings = {key: value for key, value in settings.items() if key in settings_of(kind)}
    for key, value in changes.items():
        if str(key).endswith("+"):
            key = key.removesuffix("+")
            value = listed(settings.get(key) or None) + listed(value)
        settings = merged(settings, {key: value})
    if name is None or not settings:
        return settings or name
    return {"class_path": name, "init_args": settings}


def _take_solver(settings: dict[str, Any]) -> list[object]:
    """Remove what migrated settings say about the solver, and return it."""
    model = settings.get("model")
    if not isinstance(model, dict):
        return []
    taken = []
    arguments = model.get("init_args")
    if isinstance(arguments, dict) and "solver" in arguments:
        taken.append(arguments.pop("solver"))
        if not arguments:
            del model["init_args"]
    if "solver" in model:
        taken.append(model.pop("solver"))
    if taken and not model:
        del settings["model"]
    return taken


def expand_configs(args: Sequence[str]) -> tuple[list[str], str | None]:
    """Return the words for the parser, and the first config's name, such as `flow-small`.

    Files are read, whatever their encoding, and values that Python printed become YAML. Settings
    get today's names, and the solver's become one last section.
    """
    migrate = _Migration(given_settings(args))
    words: list[str] = []
    recipe = None
    solver: list[object] = []
    for flag, text in _pairs(args):
        if text is None:
            words.append(flag)
            continue
        if SOLVER_HELP.fullmatch(flag):
            _print_help(text)
        flag = "--model.samples" if flag == "--samples" else flag  # As `separate` has it.
        if text.startswith("{"):
            parse_value(text, flag)  # Refuses a key that is given twice.
        text = _as_yaml(text)
        if SECTION_FLAG.fullmatch(flag) and text.endswith((".yaml", ".yml", ".json")):
            text = _flow_style(read_recipe(as_path(text)))
        given = parse_value(text, flag) if text.startswith("{") else None
        if flag in CONFIG_FLAGS and isinstance(given, dict):
            settings = migrate(given)
        elif flag in CONFIG_FLAGS:
            path = find_recipe(text)
            settings = read_recipe(path, migrate)
            recipe = recipe or f"{path.resolve().parent.name}-{path.stem}"
        elif migrate.concerns(flag) or (flag in MODEL_FLAGS and isinstance(given, dict)):
            settings = migrate({flag.removeprefix("--"): parse_value(text, flag)})
        else:
            words += _joined(flag, text)
            continue
        solver += _take_solver(settings)
        if flag in CONFIG_FLAGS:
            words += [flag, _flow_style(settings)]
        elif settings:
            words += ["--model", _flow_style(settings["model"])]
    if solver:
        section = functools.reduce(_updated_section, solver, None)
        words += ["--model", _flow_style({"init_args": {"solver": section}})]
    return words, recipe
