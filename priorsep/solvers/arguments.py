"""The settings that a solver class takes, and those that an instance was built with."""

import dataclasses
import functools
import inspect
import os
from collections.abc import Callable, Mapping
from typing import NamedTuple, cast

import numpy as np

from priorsep.errors import UserError, check_choice
from priorsep.settings import _dataclass_in, _defaults, _Group

Parameter = inspect.Parameter


def _own_parameters(constructor: Callable[..., object], skip: int) -> dict[str, Parameter]:
    """Return the parameters after the first `skip`, with their annotations evaluated."""
    try:
        signature = inspect.signature(constructor, eval_str=True)
    except NameError:
        signature = inspect.signature(constructor)
    return dict(list(signature.parameters.items())[skip:])


def _named(parameters: Mapping[str, Parameter]) -> dict[str, Parameter]:
    variadic = (Parameter.VAR_KEYWORD, Parameter.VAR_POSITIONAL)
    return {name: each for name, each in parameters.items() if each.kind not in variadic}


def _passes_keywords_on(parameters: Mapping[str, Parameter]) -> bool:
    return any(each.kind is Parameter.VAR_KEYWORD for each in parameters.values())


def settings_of(kind: Callable[..., object]) -> dict[str, Parameter]:
    """Return a solver's parameters after its models, with its parent's if it takes `**kwargs`."""
    if not isinstance(kind, type):
        return _named(_own_parameters(kind, 1))
    found: dict[str, Parameter] = {}
    for ancestor in kind.__mro__:
        constructor = vars(ancestor).get("__init__")
        if hasattr(constructor, "__wrapped__"):
            parameters = _own_parameters(vars(ancestor)["__init__"], 2)
            found = _named(parameters) | found
            if not _passes_keywords_on(parameters):
                break
    return found


def _groups(kind: Callable[..., object]) -> dict[str, type[_Group]]:
    found = {name: _dataclass_in(each.annotation) for name, each in settings_of(kind).items()}
    return {name: group for name, group in found.items() if group and issubclass(group, _Group)}


def ungrouped(kind: Callable[..., object], settings: Mapping[str, object]) -> dict[str, object]:
    """Return a solver's settings with those in its groups under their own names. The last wins.

    A group is an instance, a mapping, or keys such as `annealing.steps`.
    """
    groups = _groups(kind)
    flat = {}
    for key, value in settings.items():
        name, dot, member = str(key).partition(".")
        if name not in groups:
            flat[key] = value
            continue
        if dot:
            value = {member: value}
        members = vars(value) if isinstance(value, groups[name]) else value or {}
        if not isinstance(members, Mapping):
            raise UserError(f"{name} is {value!r}; give one of its settings, as {name}.KEY=VALUE")
        for member in members:
            check_choice(f"{name} setting", str(member).removesuffix("+"), _defaults(groups[name]))
        flat.update(members)
    return flat


class _Call(NamedTuple):
    """One constructor's call: the values that it was given, and the defaults of the others."""

    given: dict[str, object]
    defaults: dict[str, object]
    passes_keywords_on: bool


class _NotPlainError(TypeError):
    """An argument, such as a tensor, that no config file can hold."""


def _plain(value: object) -> object:
    if isinstance(value, np.generic):
        return value.item()
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        value = dataclasses.asdict(value)
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    raise _NotPlainError


def _plain_items(values: Mapping[str, object]) -> dict[str, object]:
    found = {}
    for name, value in values.items():
        try:
            found[name] = _plain(value)
        except _NotPlainError:
            continue
    return found


def recorded(constructor: Callable[..., None]) -> Callable[..., None]:
    """Wrap a solver's `__init__`, so that `recorded_settings` can tell what it was given."""

    @functools.wraps(constructor)
    def construct(solver: object, *args: object, **kwargs: object) -> None:
        parameters = _own_parameters(constructor, 2)
        given = dict(zip(_named(parameters), args[1:], strict=False)) | kwargs
        defaults = {
            name: each.default
            for name, each in _named(parameters).items()
            if name not in given and each.default is not Parameter.empty
        }
        call = _Call(_plain_items(given), _plain_items(defaults), _passes_keywords_on(parameters))
        vars(solver).setdefault("_calls", []).append(call)
        constructor(solver, *args, **kwargs)

    return construct


def recorded_settings(solver: object) -> dict[str, object]:
    """Return the arguments of the outermost constructor, and the defaults that it left in place."""
    calls: list[_Call] = vars(solver).get("_calls", [])
    found = dict(calls[0].given) if calls else {}
    for call in calls:
        found = call.defaults | found
        if not call.passes_keywords_on:
            break
    for name, group in _groups(type(solver)).items():
        members = cast(dict[str, object], found.pop(name, None) or {})
        found |= {key: value for key, value in members.items() if value != _defaults(group)[key]}
    return _plain_items(dict(sorted(found.items())))
