"""Keeping Python objects out of checkpoints, which are only ever read as tensors and values."""

import dataclasses
import inspect
import os
import typing
from collections import OrderedDict
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import torch
from lightning.pytorch import LightningModule

from priorsep.errors import UserError
from priorsep.settings import dataclass_in, from_plain

SCALARS = (type(None), bool, int, float, complex, str, bytes)
LEAVES = (*SCALARS, torch.Tensor, torch.nn.Parameter, torch.dtype, torch.device, torch.Size)
#: Attributes that hold a state and not a setting.
STATE = (
    "results",
    "restored_for",
    "position",
    "seen",
    "output_folder",
    "trainer",
    *vars(LightningModule()),
)


def plain(value: object) -> object:
    """Return hyper-parameters as dicts, lists and scalars. Any other object becomes its repr."""
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        value = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    if isinstance(value, Mapping):
        return {plain(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return (list if isinstance(value, list) else tuple)(map(plain, value))
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return value if type(value) in LEAVES else repr(value)


def public_settings(part: object) -> dict[str, object]:
    """Return the class of a module or its data, and the public attributes that are settings."""
    kinds = bool | int | float | str | list | tuple | dict | Path | None
    found: dict[str, object] = {"class_path": f"{type(part).__module__}.{type(part).__qualname__}"}
    for name, value in vars(part).items():
        is_setting = isinstance(value, kinds) or dataclasses.is_dataclass(value)
        if is_setting and not name.startswith("_") and name not in STATE:
            found[name] = plain(value)
    return found


def refuse_objects(value: object, where: str) -> None:
    """Raise a `UserError` if a checkpoint that held `value` could not be read."""
    if isinstance(value, dict) and type(value) in (dict, OrderedDict):
        for key, item in value.items():
            refuse_objects((key, item), f"{where}[{key!r}]")
    elif isinstance(value, list | tuple | set) and type(value) in (list, tuple, set):
        for item in value:
            refuse_objects(item, where)
    elif type(value) not in LEAVES:
        raise UserError(
            f"{where} is a {type(value).__name__}, and a checkpoint with Python objects would not "
            "load; store tensors, numbers and text"
        )


def settings_types(kind: type[LightningModule]) -> dict[str, type | None]:
    """Return the arguments that `kind` takes, each with its dataclass if it has one."""
    types: dict[str, type | None] = {}
    for base in kind.__mro__[: kind.__mro__.index(LightningModule)]:
        if (constructor := vars(base).get("__init__")) is None:
            continue
        hints = typing.get_type_hints(constructor)
        parameters = list(inspect.signature(constructor).parameters.values())[1:]
        for one in parameters:
            if one.kind not in (one.VAR_KEYWORD, one.VAR_POSITIONAL):
                found = dataclass_in(hints.get(one.name)) or dataclass_in(type(one.default))
                types[one.name] = types.get(one.name) or found
        if all(one.kind != one.VAR_KEYWORD for one in parameters):
            break
    return types


def constructor_arguments(
    kind: type[LightningModule], stored: Mapping[str, object]
) -> dict[str, object]:
    """Return the hyper-parameters that `kind` takes, with their dataclasses rebuilt.

    Types come from the class's own annotations and defaults, never from the file.
    """
    arguments = {}
    for name, wanted in settings_types(kind).items():
        if name in stored:
            value = stored[name]
            rebuilt = isinstance(value, Mapping) and wanted is not None
            arguments[name] = from_plain(wanted, value) if rebuilt else value  # type: ignore[arg-type]
    return arguments


def rebuild_settings(module: LightningModule) -> None:
    """Replace each dict that a module was given in place of a settings dataclass."""
    dicts = {name: value for name, value in vars(module).items() if isinstance(value, Mapping)}
    if any(not name.startswith("_") and name != "results" for name in dicts):
        for name, value in constructor_arguments(type(module), dicts).items():
            setattr(module, name, value)
