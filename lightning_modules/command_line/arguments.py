"""Reading the Lightning commands' configs, and wording their errors."""

import importlib
import re
from collections.abc import Sequence
from typing import Any

import yaml
from jsonargparse import ArgumentError, ArgumentParser, Namespace
from lightning.pytorch.cli import LightningArgumentParser

from priorsep.errors import UserError, check_choice
from priorsep.files import as_path
from priorsep.recipes import find_recipe, read_recipe

SECTIONS = {
    "lightning_modules": "model.",
    "datamodules": "data.",
    "priorsep.solvers": "model.solver.",
}


#: Flags of other LightningCLI programs, and what stands for them here.
ELSEWHERE = {
    "optimizer": "--model.optimization.optimizer (adamw or muon), with its lr and weight_decay",
    "lr_scheduler": "--model.optimization.schedule (cosine, staircase or constant)",
}
GROUPS = ("--trainer", "--model", "--data")


def _split(arg: str) -> list[str]:
    """Split `--flag=value` where the value needs a look."""
    flag, equals, value = arg.partition("=")
    looked_at = flag in ("--config", *GROUPS) or (flag.startswith("--") and value == "null")
    return [flag, value] if equals and looked_at else [arg]


def expand_configs(args: Sequence[str]) -> tuple[list[str], str | None]:
    """Replace each `--config` value by its file's settings, whatever that file's encoding.

    Also returns the first config's name, such as `flow-small`, which names the run folder.
    """
    words = [part for arg in args for part in _split(arg)]
    recipe = None
    for index in [i + 1 for i, word in enumerate(words[:-1]) if word in ("--config", "-c")]:
        path = find_recipe(words[index])
        words[index] = yaml.safe_dump(read_recipe(path), sort_keys=False)
        recipe = recipe or f"{path.resolve().parent.name}-{path.stem}"
    for index, word in enumerate(words[:-1]):
        if word in GROUPS and re.search(r"\.(ya?ml|json)$", words[index + 1]):
            words[index + 1] = yaml.safe_dump(read_recipe(as_path(words[index + 1])))
        # jsonargparse loses a null on its way into a nested group, but keeps one in a mapping.
        if words[index + 1] == "null" and re.fullmatch(r"--(model|data)(\.\w+){2,}", word):
            words[index], _, key = word.rpartition(".")
            words[index + 1] = f'{{"{key}": null}}'
    return words, recipe


def _keys(parser: ArgumentParser, prefix: str = "") -> list[str]:
    return [prefix + key for key in parser.get_defaults().keys()]  # noqa: SIM118


def _class_keys(args: Sequence[str]) -> list[str]:
    """List the settings of the module, the data and the solver that the configs in `args` name."""
    paths = re.findall(
        r"\b((?:lightning_modules|datamodules|priorsep\.solvers)\.\w+)", " ".join(args)
    )
    keys = []
    for module, _, name in (path.rpartition(".") for path in paths):
        if kind := getattr(importlib.import_module(module), name, None):
            parser = ArgumentParser()
            parser.add_class_arguments(kind, skip={1} if module == "priorsep.solvers" else None)
            keys += _keys(parser, SECTIONS[module])
    return keys


def explain(message: str, known: Sequence[str]) -> str:
    """Cut jsonargparse's account of every type it tried down to the cause and the choices."""
    text = " ".join(message.split())
    scopes = re.findall(r'Parser key "([\w.]+)"', text)
    unknown = re.search(
        r"unrecognized arguments: --([\w.]+)|[Oo]ption '([\w.]+)' is not accepted"
        r"|accept option '([\w.]+)'",
        text,
    )
    if unknown:
        group = re.search(r"Group '([\w.]+)' does not", text)
        parts = [*scopes, *(group.groups() if group else ()), unknown[unknown.lastindex or 0]]
        key = re.sub(r"init_args\.|^(fit|validate|test|predict)\.", "", ".".join(parts))
        if (group_name := key.split(".")[0]) in ELSEWHERE:
            return f"there is no {group_name} section; set {ELSEWHERE[group_name]}"
        parent, _, name = key.rpartition(".")
        prefix = parent + "." * bool(parent)
        inside = [other.removeprefix(prefix) for other in known if other.startswith(prefix)]
        choices = dict.fromkeys(other.split(".")[0] for other in inside)
        try:
            check_choice(f"{parent or 'top-level'} setting", name, choices or known)
        except UserError as error:
            return str(error)
    if "arguments are required" in text and "model" in text:
        return "no recipe was given; pass one, as in --config flow/tiny"
    cause = re.sub(r'.*Parser key "[\w.]+":', "", text)
    cause = re.sub(r"Does not validate against any .*? Errors: - ", "", cause)
    cause = re.sub(r" - Expected a <class 'NoneType'>.*| Given value type.*", "", cause)
    cause = re.sub(r"<class '([\w.]+)'>", r"\1", cause).strip()
    cause = re.sub(r" - (Not a valid subclass|Expected a (collections|bool)).*", "", cause)
    if re.search(r"dot import path string: ?$|'NoneType' is not iterable", cause):
        example = "datamodules.FolderData" if "data" in scopes else "lightning_modules.FlowModule"
        such = f", such as {example}" if scopes[-1:] in (["data"], ["model"]) else ""
        cause = f"its class_path is empty; name a class{such}"
    if missing := re.search(r"No module named '(\w+)", text):
        cause = (
            f"no module named '{missing[1]}'; install it, or put its folder on the path, as in "
            "PYTHONPATH=. priorsep fit"
        )
    return f"{'.'.join(scopes) or 'the config'}: {cause}"


class Parser(LightningArgumentParser):
    """A parser that raises its errors."""

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        kwargs["exit_on_error"] = False
        super().__init__(*args, **kwargs)


def parse(parser: ArgumentParser, command: ArgumentParser, args: Sequence[str]) -> Namespace:
    """Parse `args`, or raise a one-line `UserError`. `command` is the subcommand's parser."""
    try:
        return parser.parse_args(args)
    except ArgumentError as error:
        raise UserError(explain(str(error), _keys(command) + _class_keys(args))) from None
