"""Gathering what the configs and flags say about the solver into one section.

jsonargparse would fill in a named class's defaults, and those would hide the settings that the
models ask for. It would also refuse a setting until a class is named.
"""

import re
from collections.abc import Mapping
from typing import Any, NoReturn, cast

from jsonargparse import ArgumentParser

from lightning_modules.solver_choice import find_solver, split_section
from priorsep.errors import UserError
from priorsep.recipes import merged, parse_value
from priorsep.solvers import Langevin
from priorsep.solvers.arguments import settings_of, ungrouped

SOLVER_KEY = re.compile(r"model(?:\.init_args)?\.solver(?:\.(.+))?")


def _print_help(name: str) -> NoReturn:
    parser = ArgumentParser(prog="priorsep test", description=f"The settings of {name}.")
    parser.add_class_arguments(cast(type, find_solver(name)), "model.solver", skip={1})
    parser.print_help()
    raise SystemExit(0)


class SolverFlags:
    """The solver's name and the settings that were given, in the order of the command line."""

    def __init__(self) -> None:
        self.given = False
        self.name: str | None = None
        self.settings: dict[str, Any] = {}

    def take(self, key: str, value: object) -> bool:
        """Keep the value if its dotted key is the solver's or one of its settings', and say so."""
        match = SOLVER_KEY.fullmatch(key)
        if match is None:
            return False
        if match[1] == "help":
            _print_help(str(value))
        self.given = True
        for part in reversed(match[1].split(".") if match[1] else []):
            value = {part: value}
        if value is None:
            self.name = None
            self.settings = {}
        elif isinstance(value, str | Mapping):
            self._update(*split_section(value))
        else:
            raise UserError(f"model.solver is {value!r}; name a solver, or give its settings")
        return True

    def take_flag(self, flag: str, text: str) -> bool:
        """As `take`, for a flag and its value."""
        key = flag.removeprefix("--")
        return bool(SOLVER_KEY.fullmatch(key)) and self.take(key, parse_value(text, flag))

    def take_from(self, settings: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
        """Return a config, or its section under `prefix`, without what concerns the solver."""
        rest = {}
        for name, value in settings.items():
            key = f"{prefix}{name}"
            if key in ("model", "model.init_args") and isinstance(value, Mapping):
                rest[name] = self.take_from(value, f"{key}.")
            elif not self.take(key, value):
                rest[name] = value
        return rest

    def _update(self, name: str | None, settings: dict[str, Any]) -> None:
        if name is not None and self.name not in (None, name):
            kind = find_solver(name)
            if kind is not find_solver(self.name):  # The other solver's settings go with it.
                self.settings = {k: v for k, v in self.settings.items() if k in settings_of(kind)}
        self.name = self.name if name is None else name
        # Only Langevin has groups. Flat, its settings override each other in the order given.
        kind = Langevin if self.name is None else find_solver(self.name)
        for key, value in ungrouped(kind, settings).items():
            if str(key).endswith("+"):
                key = key.removesuffix("+")
                earlier = self.settings.get(key) or []
                value = [*_listed(earlier), *_listed(value)]
            self.settings = merged(self.settings, {key: value})

    def section(self) -> object:
        """Return the one value for `model.solver`."""
        if self.name is None or not self.settings:
            return self.settings or self.name
        return {"class_path": self.name, "init_args": self.settings}


def _listed(value: object) -> list[object]:
    return value if isinstance(value, list) else [value]
