"""Settings: their earlier spellings, their types, and that each one has an effect."""

import contextlib
import contextvars
import dataclasses
import inspect
import json
import logging
import os
import types
import typing
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, TypeVar, cast

import numpy as np

from priorsep.errors import UserError, check_choice

log = logging.getLogger("priorsep")
Settings = TypeVar("Settings")
#: Inside `as_stored`, the level at which a setting without effect is logged.
_unused_log_level = contextvars.ContextVar[int | None]("unused_log_level", default=None)


def _fits(value: object, annotation: object) -> bool:
    origin = typing.get_origin(annotation)
    arguments = typing.get_args(annotation)
    if origin in (types.UnionType, typing.Union):
        return any(_fits(value, option) for option in arguments)
    if origin is typing.Literal:
        return value in arguments
    if annotation in (Any, inspect.Parameter.empty) or isinstance(annotation, str):
        return True
    if origin is tuple and arguments[-1:] != (...,):
        sized = isinstance(value, list | tuple) and len(value) == len(arguments)
        return sized and all(map(_fits, cast(list[object], value), arguments))
    if origin in (list, tuple, Sequence):
        return isinstance(value, list | tuple) and all(_fits(item, arguments[0]) for item in value)
    if origin is dict:
        keys, values = arguments
        return isinstance(value, dict) and all(
            _fits(key, keys) and _fits(item, values) for key, item in value.items()
        )
    if isinstance(value, bool):
        return annotation in (bool, object)
    return isinstance(
        value, (int, float) if annotation is float else origin or cast(type, annotation)
    )


def check_type(name: str, value: object, annotation: object) -> None:
    """Raise a `UserError` unless `value` is of the annotated type."""
    if typing.get_origin(annotation) is typing.Literal and not _fits(value, annotation):
        check_choice(name, str(value), map(str, typing.get_args(annotation)))
    if not _fits(value, annotation):
        wanted = annotation.__name__ if type(annotation) is type else annotation
        raise UserError(f"{name} is {value!r}; it must be {wanted}")


def dataclass_in(annotation: object) -> type | None:
    """Return the dataclass that the annotation names, alone or beside None."""
    is_union = typing.get_origin(annotation) in (types.UnionType, typing.Union)
    options = typing.get_args(annotation) if is_union else (annotation,)
    return cast(type | None, next(filter(dataclasses.is_dataclass, options), None))


def migrated(
    kind: object, values: Mapping[str, Any], earlier: Mapping[str, Any] | None = None
) -> dict[str, Any]:
    """Return settings under today's names, whether they come from a recipe, a flag or a file.

    Up to 0.3, some stood in groups. A class lists those in `former_groups`, each with the settings
    that naming it stood for. A size that the `earlier` settings gave is kept.
    """
    groups = getattr(kind, "former_groups", {})
    flat: dict[str, Any] = {}
    for key, value in values.items():
        name, _, member = str(key).partition(".")
        if name not in groups:
            flat[key] = value
            continue
        members = {member: value} if member else value
        if members is None:  # A run's config named every group, and left it empty.
            continue
        if not isinstance(members, Mapping):
            raise UserError(f"{name} is {value!r}; give its settings by their own names")
        said = {**(earlier or {}), **values, **flat}
        for setting, implied in groups[name].items():
            flat[setting] = (isinstance(implied, int) and said.get(setting)) or implied
        flat.update(members)
    return flat


def from_plain(kind: type[Settings], values: Mapping[str, Any]) -> Settings:
    """Build the dataclass `kind`, and any inside it, from what `dataclasses.asdict` gave."""
    annotations = typing.get_type_hints(kind)
    names = inspect.signature(kind).parameters
    checked = {}
    for name, value in migrated(kind, values).items():
        check_choice("setting", name, names)
        if (inner := dataclass_in(annotations[name])) and isinstance(value, Mapping):
            value = from_plain(inner, value)
        check_type(name, value, annotations[name])
        is_tuple = typing.get_origin(annotations[name]) is tuple  # JSON made it a list.
        checked[name] = tuple(value) if is_tuple else value
    for name, parameter in names.items():
        if name not in checked and parameter.default is parameter.empty:
            raise UserError(f"the setting {name} is missing; give it a value")
    return kind(**checked)


def defaults_of(owner: Callable[..., object]) -> dict[str, Any]:
    """Return the default of each parameter of a function, a class or a dataclass."""
    found = {name: each.default for name, each in inspect.signature(owner).parameters.items()}
    for field in dataclasses.fields(owner) if dataclasses.is_dataclass(owner) else ():
        if field.default_factory is not dataclasses.MISSING:
            found[field.name] = field.default_factory()
    return found


def _differs(first: object, second: object) -> bool:
    first, second = (list(x) if isinstance(x, tuple) else x for x in (first, second))
    return first != second


@contextlib.contextmanager
def as_stored(log_level: int = logging.DEBUG) -> Iterator[None]:
    """Inside, a setting without effect is logged and not refused: stored runs may hold some."""
    token = _unused_log_level.set(log_level)
    try:
        yield
    finally:
        _unused_log_level.reset(token)


def refuse_unused_arguments(owner: Callable[..., object], when: str, **values: object) -> None:
    """Refuse the first value that is not `owner`'s default. `when` reads as "with bank"."""
    defaults = defaults_of(owner)
    for name, value in values.items():
        if not _differs(value, defaults[name]):
            continue
        if (level := _unused_log_level.get()) is not None:
            log.log(level, "Warning: %s has no effect %s, and is ignored", name, when)
            continue
        default = "null" if defaults[name] is None else str(defaults[name]).lower()
        reset = "" if dataclasses.is_dataclass(value) else f", or set it to {default}"
        raise UserError(f"{name} has no effect {when}; leave it out{reset}")


def refuse_unused(settings: object, when: str, *names: str) -> None:
    """As `refuse_unused_arguments`, for a dataclass's fields. A stored one gets its defaults."""
    kind = type(settings)
    refuse_unused_arguments(kind, when, **{name: getattr(settings, name) for name in names})
    for name in names:
        object.__setattr__(settings, name, defaults_of(kind)[name])


def plain(value: object) -> Any:
    """Return settings as a config would hold them. Any other object stays as it is."""
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        value = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, np.generic):
        return value.item()
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def is_plain(value: object) -> bool:
    """Tell whether a config can hold the value, as it cannot a tensor or a function."""
    try:
        json.dumps(plain(value))
    except TypeError:
        return False
    return True
