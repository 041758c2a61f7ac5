"""Checking settings: their types, their groups, and that each one has an effect."""

import contextlib
import contextvars
import dataclasses
import inspect
import logging
import types
import typing
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, ClassVar, TypeVar, cast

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


def _dataclass_in(annotation: object) -> type | None:
    """Return the dataclass that the annotation names, alone or beside None."""
    is_union = typing.get_origin(annotation) in (types.UnionType, typing.Union)
    options = typing.get_args(annotation) if is_union else (annotation,)
    return cast(type | None, next(filter(dataclasses.is_dataclass, options), None))


def from_plain(kind: type[Settings], values: Mapping[str, Any]) -> Settings:
    """Build the dataclass `kind`, and any inside it, from what `dataclasses.asdict` gave."""
    annotations = typing.get_type_hints(kind)
    names = inspect.signature(kind).parameters
    checked = {}
    for name, value in values.items():
        check_choice("setting", name, names)
        if (inner := _dataclass_in(annotations[name])) and isinstance(value, Mapping):
            value = from_plain(inner, value)
        check_type(name, value, annotations[name])
        is_tuple = typing.get_origin(annotations[name]) is tuple  # JSON made it a list.
        checked[name] = tuple(value) if is_tuple else value
    return kind(**checked)


def _defaults(owner: Callable[..., object]) -> dict[str, Any]:
    """Return the default of each parameter of a function, a class or a dataclass."""
    found = {name: each.default for name, each in inspect.signature(owner).parameters.items()}
    for field in dataclasses.fields(owner) if dataclasses.is_dataclass(owner) else ():
        if field.default_factory is not dataclasses.MISSING:
            found[field.name] = field.default_factory()
    return found


def _differs(first: object, second: object) -> bool:
    first, second = (list(x) if isinstance(x, tuple) else x for x in (first, second))
    return first != second


class _UnusedSettingError(UserError):
    """A setting that the others leave without effect. `setting` is its name."""

    setting: str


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
    defaults = _defaults(owner)
    for name, value in values.items():
        if not _differs(value, defaults[name]):
            continue
        if (level := _unused_log_level.get()) is not None:
            log.log(level, "Warning: %s has no effect %s, and is ignored", name, when)
            continue
        default = "null" if defaults[name] is None else str(defaults[name]).lower()
        reset = "" if dataclasses.is_dataclass(value) else f", or set it to {default}"
        error = _UnusedSettingError(f"{name} has no effect {when}; leave it out{reset}")
        error.setting = name
        raise error


def refuse_unused(settings: object, when: str, *names: str) -> None:
    """As `refuse_unused_arguments`, for a dataclass's fields. A stored one gets its defaults."""
    kind = type(settings)
    refuse_unused_arguments(kind, when, **{name: getattr(settings, name) for name in names})
    for name in names:
        object.__setattr__(settings, name, _defaults(kind)[name])


@dataclasses.dataclass(frozen=True)
class _Group:
    """A dataclass of settings that can also be given one by one, beside the group.

    Attributes:
        implies: Settings outside the group that giving it decides.
    """

    implies: ClassVar[Mapping[str, object]] = {}


def _groups_of(owner: Callable[..., object]) -> dict[str, type[_Group]]:
    """Return the parameters of a class that take a `_Group`."""
    parameters = inspect.signature(owner).parameters
    kinds = {name: _dataclass_in(each.annotation) for name, each in parameters.items()}
    return {name: kind for name, kind in kinds.items() if kind and issubclass(kind, _Group)}


def _combined(
    owner: Callable[..., object], group: _Group | None, **singles: object
) -> dict[str, Any]:
    """Lay a group over the arguments of `owner` that were given one by one, unless they clash."""
    if group is None:
        return singles
    defaults = _defaults(owner)
    group_defaults = _defaults(type(group))
    for name, value in {**vars(group), **group.implies}.items():
        chosen = name in group.implies or _differs(value, group_defaults[name])
        if not _differs(singles[name], defaults[name]):
            singles[name] = value
        elif chosen and _differs(singles[name], value):
            raise UserError(
                f"{name} is {singles[name]}, but {type(group).__name__} makes it {value}; "
                "give it only once"
            )
    return singles
