"""Reading the Lightning commands' configs and flags, and wording their errors."""

import importlib
import re
from collections.abc import Sequence
from typing import Any

from jsonargparse import ArgumentError, ArgumentParser, Namespace
from lightning.pytorch.cli import LightningArgumentParser

from lightning_modules.command_line.configs import prints_config
from lightning_modules.internals import read_complaint
from priorsep.errors import UserError, check_choice

SECTIONS = {"lightning_modules": "model.", "datamodules": "data."}
#: Flags of other LightningCLI programs, and what stands for them here.
ELSEWHERE = {
    "optimizer": "--model.optimization.optimizer (adamw or muon), with its lr and weight_decay",
    "lr_scheduler": "--model.optimization.schedule (cosine, staircase or constant)",
}
EXAMPLE_CLASSES = {"data": "datamodules.FolderData", "model": "lightning_modules.FlowModule"}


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
