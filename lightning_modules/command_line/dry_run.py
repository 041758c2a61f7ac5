"""Building a `fit` or a `test` as far as that goes without weights, for `reproduce --dry-run`."""

import logging
import os
from collections.abc import Sequence
from typing import Any, NoReturn

from lightning_modules.command_line.program import Program
from lightning_modules.separation import split_section
from priorsep.errors import check_choice
from priorsep.models.plugins import find_with_plugins
from priorsep.settings import migrated
from priorsep.solvers.base import OTHER_SOLVERS, SOLVERS, settings_of


class _BuiltError(Exception):
    """Ends the program before it has a trainer or a folder."""


class _Program(Program):
    def instantiate_trainer(self, **kwargs: Any) -> NoReturn:
        self.check_settings()
        raise _BuiltError(self)


def _check_solver(section: Any) -> None:
    """Refuse a setting that no solver has. Which solver it will be, only the models can tell."""
    name, settings = split_section(section)
    if name is not None or not settings:  # The module has checked a named one.
        return
    find_with_plugins(lambda: None)
    known: dict[str, object] = {}
    for kind in (SOLVERS | OTHER_SOLVERS).values():
        known.update(settings_of(kind))
        settings = migrated(kind, settings)
    for key in settings:
        check_choice("solver setting", key, sorted(known))


def try_command(words: Sequence[str], scans: bool) -> None:
    """Raise the `UserError` that the command's settings would, or with `scans` its corpus."""
    logging.getLogger("lightning.fabric.utilities.seed").setLevel(logging.WARNING)
    try:
        _Program(words)
    except _BuiltError as built:
        program = built.args[0]
    finally:
        os.environ.pop("PL_GLOBAL_SEED", None)
    _check_solver(program.config[program.command].get("model.init_args.solver"))
    data = program.datamodule
    if scans and hasattr(data, "catalog_for"):
        data.catalog_for("train" if program.command == "fit" else data.test_split)
        if program.command == "fit":
            _ = data.training_sources  # It refuses a source that the corpus lacks.
