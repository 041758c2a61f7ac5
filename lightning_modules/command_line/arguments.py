"""Reading the Lightning commands' configs and flags, and wording their errors."""

import ast
import importlib
import json
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

import yaml
from jsonargparse import ArgumentError, ArgumentParser, Namespace
from lightning.pytorch.cli import LightningArgumentParser

from lightning_modules.command_line.network_flags import with_flat_networks
from lightning_modules.command_line.solver_flags import SOLVER_KEY, SolverFlags
from lightning_modules.internals import read_complaint
from priorsep.errors import UserError, check_choice
from priorsep.files import as_path
from priorsep.recipes import find_recipe, parse_value, read_recipe

SECTIONS = {"lightning_modules": "model.", "datamodules": "data."}
#: Flags of other LightningCLI programs, and what stands for them here.
ELSEWHERE = {
    "optimizer": "--model.optimization.optimizer (adamw or muon), with its lr and weight_decay",
    "lr_scheduler": "--model.optimization.schedule (cosine, staircase or constant)",
}
GROUPS = ("--trainer", "--model", "--data")
CONFIG_FLAGS = ("--config", "-c")
EXAMPLE_CLASSES = {"data": "datamodules.FolderData", "model": "lightning_modules.FlowModule"}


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


def _joined(flag: str, text: str | None) -> list[str]:
    """Undo `_pairs`. In one word, a value such as -1e-05 is not taken for a flag."""
    if text is None:
        return [flag]
    return [f"{flag}={text}"] if text.startswith("-") or prints_config([flag]) else [flag, text]


def _flag_words(flag: str, text: str, solver: SolverFlags) -> list[str]:
    """Return the words for the parser, once `solver` has taken its part."""
    if flag == "--samples":  # As `separate` has it.
        flag = "--model.samples"
    key = flag.removeprefix("--")
    if text.startswith("{"):
        parse_value(text, flag)  # Refuses a key that is given twice.
    text = _as_yaml(text)
    section = flag in GROUPS or bool((match := SOLVER_KEY.fullmatch(key)) and not match[1])
    if section and re.search(r"\.(ya?ml|json)$", text):
        text = _flow_style(read_recipe(as_path(text)))
    if solver.take_flag(flag, text):
        return []
    if key in ("model", "model.init_args") and isinstance(given := parse_value(text, flag), dict):
        rest = solver.take_from(given, f"{key}.")
        return [flag, _flow_style(rest)] if rest else []
    if text == "null" and re.fullmatch(r"--(model|data)(\.\w+){2,}", flag):
        # jsonargparse loses a null on its way into a nested group, but keeps one in a mapping.
        group, _, name = flag.rpartition(".")
        return [group, f'{{"{name}": null}}']
    return _joined(flag, text)


def expand_configs(args: Sequence[str]) -> tuple[list[str], str | None]:
    """Replace each `--config` value by its file's settings, whatever that file's encoding.

    Values that Python printed become YAML, and the solver's settings become one last section.
    Also returns the first config's name, such as `flow-small`, which names the run folder.
    """
    words: list[str] = []
    recipe = None
    solver = SolverFlags()
    for flag, text in _pairs(args):
        if text is None:
            words.append(flag)
        elif flag not in CONFIG_FLAGS:
            words += _flag_words(flag, text, solver)
        elif text.startswith("{") and isinstance(settings := parse_value(text, flag), dict):
            words += [flag, _flow_style(solver.take_from(settings))]
        else:
            path = find_recipe(text)
            words += [flag, _flow_style(solver.take_from(read_recipe(path)))]
            recipe = recipe or f"{path.resolve().parent.name}-{path.stem}"
    if solver.given:
        words += ["--model", _flow_style({"init_args": {"solver": solver.section()}})]
    return [word for pair in with_flat_networks(_pairs(words)) for word in _joined(*pair)], recipe


def _keys(parser: ArgumentParser, prefix: str = "") -> list[str]:
    return [prefix + key for key in parser.get_defaults().keys()]  # noqa: SIM118


def _class_keys(args: Sequence[str]) -> list[str]:
    """List the settings of the module and the data that the configs in `args` name."""
    paths = re.findall(r"\b((?:lightning_modules|datamodules)\.\w+)", " ".join(args))
    keys = []
    for module, _, name in (path.rpartition(".") for path in paths):
        if isinstance(kind := getattr(importlib.import_module(module), name, None), type):
            parser = ArgumentParser()
            parser.add_class_arguments(kind)
            keys += _keys(parser, SECTIONS[module])
    return keys


def _unknown_setting(key: str, known: Sequence[str]) -> str | None:
    if (group := key.split(".")[0]) in ELSEWHERE:
        return f"there is no {group} section; set {ELSEWHERE[group]}"
    parent, _, name = key.rpartition(".")
    prefix = parent + "." * bool(parent)
    inside = [other.removeprefix(prefix) for other in known if other.startswith(prefix)]
    choices = dict.fromkeys(other.split(".")[0] for other in inside)
    what = f"{parent or 'top-level'} setting"
    if not choices and parent and known:  # The group itself is unknown.
        return _unknown_setting(parent, known)
    if not choices:
        return f"unknown {what} '{name}'; --print_config lists the settings"
    try:
        check_choice(what, name, choices)
    except UserError as error:
        return str(error)
    return None


def explain(message: str, known: Sequence[str]) -> str:
    """Cut jsonargparse's account of every type it tried down to the cause and the choices."""
    complaint = read_complaint(message)
    if complaint.unknown_key and (line := _unknown_setting(complaint.unknown_key, known)):
        return line
    if complaint.lacks_model:
        return "no recipe was given; pass one, as in --config flow/tiny"
    cause = complaint.cause
    if complaint.missing_module:
        cause = (
            f"no module named '{complaint.missing_module}'; install it, or put its folder on the "
            "path, as in PYTHONPATH=. priorsep fit"
        )
    elif complaint.lacks_class:
        example = EXAMPLE_CLASSES.get(complaint.scope)
        cause = "its class_path is empty; name a class" + (f", such as {example}" * bool(example))
    return f"{complaint.scope or 'the config'}: {cause}"


class Parser(LightningArgumentParser):
    """A parser that raises its errors."""

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        kwargs["exit_on_error"] = False
        super().__init__(*args, **kwargs)


def prints_config(args: Sequence[str]) -> bool:
    """Tell whether `--print_config`, or an abbreviation of it, is among the words."""
    return any(word.startswith("--pr") for word in args)


def parse(parser: ArgumentParser, command: ArgumentParser, args: Sequence[str]) -> Namespace:
    """Parse `args`, or raise a one-line `UserError`. `command` is the subcommand's parser."""
    name, *flags = args
    try:
        if prints_config(args):
            return parser.parse_args(args)
        # Through `parser`, every setting would be checked three times.
        return Namespace(subcommand=name, **{name: command.parse_args(flags)})
    except ArgumentError as error:
        raise UserError(explain(str(error), _keys(command) + _class_keys(args))) from None
