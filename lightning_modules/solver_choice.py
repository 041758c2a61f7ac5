"""A config's `solver` section: gathering it from configs and flags, and building its solver."""

import pkgutil
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import Any, NoReturn, cast

from jsonargparse import ArgumentError, ArgumentParser

from priorsep import solvers
from priorsep.errors import UserError, check_choice
from priorsep.models import SourceModel
from priorsep.recipes import merged
from priorsep.settings import migrated
from priorsep.solvers import SOLVERS, Solver, build_solver, choosing
from priorsep.solvers.base import settings_of

Factory = Callable[..., Solver]


def _is_ours(factory: Factory) -> bool:
    return factory.__module__.startswith("priorsep.")


def find_solver(name: object) -> Factory:
    """Return the solver for a key such as `langevin`, a class's name or an import path."""
    if not isinstance(name, str) or not name:
        raise UserError(f"model.solver is {name!r}; name a solver, such as langevin")
    if "." not in name:
        return choosing.find_solver(name)
    try:
        found = pkgutil.resolve_name(name)
    except (ImportError, AttributeError, ValueError) as error:
        raise UserError(
            f"model.solver: cannot import {name} ({error}); check the name, and that its package "
            "is installed or on PYTHONPATH"
        ) from None
    if not callable(found) or (isinstance(found, type) and not issubclass(found, Solver)):
        raise UserError(f"model.solver: {name} is no solver; name a subclass of priorsep's Solver")
    return found


def split_section(section: str | Mapping[str, Any] | None) -> tuple[str | None, dict[str, Any]]:
    """Return the solver that a section names, if any, and its settings."""
    if not isinstance(section, Mapping):
        return section, {}
    settings = dict(section)
    name = settings.pop("class_path", None)
    for group in ("init_args", "dict_kwargs"):
        inner = settings.pop(group, None) or {}
        if not isinstance(inner, Mapping):
            raise UserError(f"model.solver.{group} is {inner!r}; give settings, as in {{steps: 9}}")
        settings |= inner
    return name, settings


def check_section(section: str | Mapping[str, Any] | None) -> None:
    """Refuse an unknown solver, or a setting that it lacks, before any model is loaded."""
    name, settings = split_section(section)
    if name is not None:
        known = settings_of(find_solver(name))
        for key in migrated(find_solver(name), settings):
            check_choice(f"{name.rpartition('.')[2]} setting", key, known)


def _typed(factory: Factory, settings: Mapping[str, Any]) -> dict[str, Any]:
    """Turn plain values into the paths, enums or dataclasses that a user's solver annotates."""
    typed = dict(settings)
    for key, parameter in settings_of(factory).items():
        if key in settings and parameter.annotation is not parameter.empty:
            # A value that does not fit is left for `build_solver` to refuse.
            with suppress(ArgumentError, ValueError):
                parser = ArgumentParser(exit_on_error=False)
                parser.add_argument("--value", type=parameter.annotation)
                typed[key] = parser.instantiate(parser.parse_object({"value": settings[key]})).value
    return typed


def solver_from_section(
    models: Sequence[SourceModel], section: str | Mapping[str, Any] | None, draws: bool = False
) -> Solver:
    """Build the section's solver. What it leaves open is what `draws` or the models ask for."""
    name, settings = split_section(section)
    if name is None:
        return build_solver(models, None, settings, draws)
    factory = find_solver(name)
    if not _is_ours(factory):
        settings = _typed(factory, settings)
    if isinstance(factory, type) or factory in SOLVERS.values():
        return build_solver(models, factory, settings, draws)
    return factory(models, **settings)


def used_section(solver: Solver, section: str | Mapping[str, Any] | None) -> object:
    """Return the section that builds `solver` again, whatever the models ask for by then."""
    name, given = split_section(section)
    kind = type(solver)
    if name is not None and not isinstance(find_solver(name), type):
        return section  # Only the user's function knows what its settings mean.
    shipped = getattr(solvers, kind.__name__, None) is kind
    module = solvers.__name__ if shipped else kind.__module__
    settings = solver.used_settings() if shipped else given | solver.used_settings()
    return {"class_path": f"{module}.{kind.__qualname__}", "init_args": settings}


def print_help(name: str) -> NoReturn:
    """List a solver's settings, and exit."""
    kind = cast(type, find_solver(name))
    parser = ArgumentParser(prog="priorsep test", description=f"The settings of {name}.")
    listed = parser.add_class_arguments(kind, "model.solver", as_group=False, skip={1, "draws"})
    if fields := getattr(kind, "settings_type", None):
        skip = {key.rpartition(".")[2] for key in listed}
        parser.add_class_arguments(fields, "model.solver", as_group=False, skip=cast(Any, skip))
    parser.print_help()
    raise SystemExit(0)


def _listed(value: object) -> list[object]:
    return value if isinstance(value, list) else [value]


def updated_section(section: object, change: object) -> object:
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
            value = [*_listed(settings.get(key) or []), *_listed(value)]
        settings = merged(settings, {key: value})
    if name is None or not settings:
        return settings or name
    return {"class_path": name, "init_args": settings}
