"""Parsing the Lightning commands' words, and wording what the parser objects to."""

import traceback
from collections.abc import Mapping, Sequence
from typing import NoReturn

from jsonargparse import ArgumentError, ArgumentParser, Namespace

from lightning_modules.command_line.configs import named_class, prints_config
from priorsep.errors import UserError, check_choice, one_line, raised_in_import
from priorsep.recipes import given_settings

#: The package whose classes a section may name without it.
SECTIONS = {"model": "lightning_modules", "data": "datamodules"}
#: Flags of other LightningCLI programs, and what stands for them here.
ELSEWHERE = {
    "optimizer": "--model.optimization.optimizer (adamw or muon), with its lr and weight_decay",
    "lr_scheduler": "--model.optimization.schedule (cosine, staircase or constant)",
}


def raised_by(error: BaseException, package: str) -> bool:
    """Tell whether the innermost frame of an error's traceback is in this package."""
    frames = [frame for frame, _ in traceback.walk_tb(error.__traceback__)]
    return bool(frames) and frames[-1].f_globals.get("__name__", "").startswith(f"{package}.")


def causes(error: BaseException) -> list[BaseException]:
    """Return the errors in which jsonargparse has wrapped one, and lastly that one."""
    if error.__cause__ is None or not raised_by(error, "jsonargparse"):
        return [error]
    return [error, *causes(error.__cause__)]


def _known_keys(command: ArgumentParser, said: Mapping[str, object]) -> list[str]:
    """List the command's dotted settings, with those of the module and the data that it names."""
    keys = list(command.get_defaults().keys())
    for section, package in SECTIONS.items():
        if kind := named_class(said, section, package):
            parser = ArgumentParser()
            parser.add_class_arguments(kind, section)
            keys += [f"{section}.class_path", *parser.get_defaults().keys()]
    return keys


def _refuse_unknown(key: str, known: Sequence[str], complaint: str) -> None:
    """Name the choices for the first part of a key that is not known, if the parser named it."""
    parent = ""
    for name in key.removesuffix("+").split("."):
        inside = [other.removeprefix(parent) for other in known if other.startswith(parent)]
        choices = dict.fromkeys(other.partition(".")[0] for other in inside)
        if not parent and name in ELSEWHERE:
            raise UserError(f"there is no {name} section; set {ELSEWHERE[name]}")
        if choices and name in complaint and name not in ("config", "print_config"):
            check_choice(f"{parent[:-1] or 'top-level'} setting", name, choices)
        parent += f"{name}."


def _refuse(error: ArgumentError, command: ArgumentParser, args: Sequence[str]) -> NoReturn:
    """Raise one line for a mistake in the settings, or the fault of a module that they name."""
    *wrappers, cause = causes(error)
    if isinstance(cause, UserError) or raised_in_import(cause):
        raise cause
    if isinstance(cause, ModuleNotFoundError):
        raise UserError(
            f"no module named '{cause.name}'; install it, or put its folder on the path, as in "
            "PYTHONPATH=. priorsep fit"
        )
    said = given_settings(args)
    known = _known_keys(command, said)
    for key in said:
        _refuse_unknown(key, known, str(cause))
    if not any(key.partition(".")[0] == "model" for key in said):
        raise UserError("no recipe was given; pass one, as in --config flow/tiny")
    # The innermost TypeError's first line names the key. The rest lists every type that was tried.
    keys = [str(each).partition("\n")[0] for each in wrappers if isinstance(each, TypeError)]
    line = " ".join(dict.fromkeys([*keys[-1:], one_line(cause)]))
    raise UserError(f"{line}; --help lists the settings")


def parse(parser: ArgumentParser, command: ArgumentParser, args: Sequence[str]) -> Namespace:
    """Parse `args`, or raise a one-line `UserError`. `command` is the subcommand's parser."""
    name, *flags = args
    try:
        if prints_config(args):
            return parser.parse_args(args)
        # Through `parser`, every setting would be checked three times.
        return Namespace(subcommand=name, **{name: command.parse_args(flags)})
    except ArgumentError as error:
        objection = error
    _refuse(objection, command, args)
