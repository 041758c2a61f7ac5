"""Scoring any separator over a test split."""

import pkgutil
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import torch
from jsonargparse import ArgumentError, ArgumentParser
from lightning.pytorch import Callback

from lightning_modules.callbacks.plain_state import rebuild_settings
from lightning_modules.callbacks.recording import missing_callbacks
from lightning_modules.scoring import Scoring
from lightning_modules.scoring.evaluation import SeparationTest
from lightning_modules.training.own_loader import require_source_data
from priorsep import solvers
from priorsep.data import DataRequest
from priorsep.errors import UserError, check_choice, raised_in_import
from priorsep.measurements import Measurement
from priorsep.models import SourceModel
from priorsep.restoration import Restorer
from priorsep.separator import Separator
from priorsep.settings import migrated
from priorsep.solvers import SOLVERS, Solver, build_solver, choosing
from priorsep.solvers.base import settings_of
from priorsep.storage import load_model

if TYPE_CHECKING:
    SolverChoice = dict[str, Any] | str | Callable[[Sequence[Any]], Solver] | None
else:  # For a Callable, jsonargparse would fill in the class's defaults, and hide the models' own.
    SolverChoice = dict[str, Any] | str | None


Factory = Callable[..., Solver]


def find_solver(name: object) -> Factory:
    """Return the solver for a key such as `langevin`, a class's name or an import path."""
    if not isinstance(name, str) or not name:
        raise UserError(f"model.solver is {name!r}; name a solver, such as langevin")
    if "." not in name:
        return choosing.find_solver(name)
    try:
        found = pkgutil.resolve_name(name)
    except (ImportError, AttributeError, ValueError) as error:
        if raised_in_import(error):
            raise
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


def solver_of(
    models: Sequence[SourceModel], section: str | Mapping[str, Any] | None, draws: bool = False
) -> Solver:
    """Build a section's solver. What it leaves open is what `draws` or the models ask for."""
    name, settings = split_section(section)
    if name is None:
        return build_solver(models, None, settings, draws)
    factory = find_solver(name)
    if not factory.__module__.startswith("priorsep."):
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


class SeparationModule(SeparationTest):
    """Combines trained models with a solver. `test` scores it and `predict` writes its stems.

    Args:
        models: Bundled names, exported files, checkpoints or run folders. They choose the
            data's sources.
        solver: A solver's name or class, its settings, or both as `class_path` and `init_args`.
            The solver and the settings that are not given are those that the models ask for. A
            function from the models to a solver is called as it is. `--model.solver.help NAME`
            lists a solver's settings.
        exact_sum: Correct the stems so that they add up to the mixture. Default: the solver's
            choice.
        scoring: What to report.
        families: Classes of models from another package that declares no entry point. A stored
            model imports nothing, so the config has to.
        samples: Draw this many posterior samples of each item. `test` then scores one draw and
            their mean, and relates their spread to the error. `--samples` is short for it.
        measurement: How each item's recording is made from its sources, such as
            `priorsep.measurements.Clipping`. Default: the data's own mixture.
        restore: Score the repair of the sources' sum, and not the stems. It needs a measurement.
            Without models, the solver is `shrinkage`.

    Attributes:
        used_solver: After `setup`, the value of `solver` with every setting that was used.
    """

    separator: Separator
    used_solver: object = None

    def __init__(
        self,
        models: list[str],
        solver: SolverChoice = None,
        exact_sum: bool | None = None,
        scoring: Scoring = Scoring(),
        families: list[type[SourceModel]] | None = None,
        samples: int | None = None,
        measurement: Measurement | None = None,
        restore: bool = False,
    ) -> None:
        super().__init__()
        self.paths = models
        self.exact_sum = exact_sum
        self.scoring = scoring
        self.samples = samples
        self.measurement = measurement
        self.restore = restore
        if restore and measurement is None:
            raise UserError("model.restore has nothing to repair; set model.measurement")
        rebuild_settings(self)
        self._section = None if callable(solver) else solver
        self.make_solver = solver if callable(solver) else self._from_section
        check_section(self._section)
        # DDP refuses a module in which nothing asks for gradients.
        self.placeholder = torch.nn.Parameter(torch.zeros(()))

    def _from_section(self, models: Sequence[SourceModel]) -> Solver:
        name, settings = split_section(self._section)
        if self.restore and not models:
            name = name or "shrinkage"
        solver = solver_of(models, {"class_path": name, **settings}, self.samples is not None)
        self.used_solver = used_section(solver, self._section)
        return solver

    def configure_callbacks(self) -> Sequence[Callback] | Callback:
        return missing_callbacks(self.trainer)

    def setup(self, stage: str) -> None:
        require_source_data(self.trainer, stage)
        solver = self.make_solver([load_model(path).freeze(fold=True) for path in self.paths])
        device = self.trainer.strategy.root_device
        kind = Restorer if self.restore else Separator
        self.separator = kind(
            solver, device, self.data.seed, self.exact_sum, None, self.samples, self.measurement
        )
        sources = solver.sources if self.paths else ()
        self.data_request = DataRequest(sources, models=tuple(map(str, self.paths)))

    def current_separator(self) -> Separator:
        return self.separator
