"""Checking plain values, from a file or a flag, against annotations."""

import dataclasses
import inspect
import types
import typing
from collections.abc import Mapping, Sequence
from typing import Any, TypeVar, cast

from priorsep.errors import UserError, check_choice

Settings = TypeVar("Settings")


def _fits(value: object, annotation: object) -> bool:
    origin, arguments = typing.get_origin(annotation), typing.get_args(annotation)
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
    return isinstance(value, (int, float) if annotation is float else cast(type, annotation))


def check_type(name: str, value: object, annotation: object) -> None:
    """Raise a `UserError` unless `value` is of the annotated type."""
    if typing.get_origin(annotation) is typing.Literal and not _fits(value, annotation):
        check_choice(name, str(value), map(str, typing.get_args(annotation)))
    if not _fits(value, annotation):
        wanted = annotation.__name__ if type(annotation) is type else annotation
        raise UserError(f"{name} is {value!r}; it must be {wanted}")


def from_plain(kind: type[Settings], values: Mapping[str, Any]) -> Settings:
    """Build the dataclass `kind`, and any inside it, from what `dataclasses.asdict` gave."""
    annotations, checked = typing.get_type_hints(kind), {}
    for name, value in values.items():
        check_choice("setting", name, annotations)
        if dataclasses.is_dataclass(annotations[name]):
            value = from_plain(annotations[name], value)
        check_type(name, value, annotations[name])
        is_tuple = typing.get_origin(annotations[name]) is tuple  # JSON made it a list.
        checked[name] = tuple(value) if is_tuple else value
    return kind(**checked)
