"""Scoring any separator over a test split."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import torch
from lightning.pytorch import Callback

from lightning_modules.callbacks.plain_state import rebuild_settings
from lightning_modules.callbacks.plain_trainer import missing_callbacks
from lightning_modules.own_loader import require_source_data
from lightning_modules.scoring import Scoring
from lightning_modules.scoring.evaluation import SeparationTest
from lightning_modules.solver_choice import check_section, solver_from_section, used_section
from priorsep.data import DataRequest
from priorsep.models import SourceModel
from priorsep.separator import Separator
from priorsep.solvers import Solver
from priorsep.storage import load_model

if TYPE_CHECKING:
    SolverChoice = dict[str, Any] | str | Callable[[Sequence[Any]], Solver] | None
else:  # For a Callable, jsonargparse would fill in the class's defaults, and hide the models' own.
    SolverChoice = dict[str, Any] | str | None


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
    ) -> None:
        super().__init__()
        self.paths = models
        self.exact_sum = exact_sum
        self.scoring = scoring
        self.samples = samples
        rebuild_settings(self)
        self._section = None if callable(solver) else solver
        self.make_solver = solver if callable(solver) else self._from_section
        check_section(self._section)
        # DDP refuses a module in which nothing asks for gradients.
        self.placeholder = torch.nn.Parameter(torch.zeros(()))

    def _from_section(self, models: Sequence[SourceModel]) -> Solver:
        solver = solver_from_section(models, self._section, self.samples is not None)
        self.used_solver = used_section(solver, self._section)
        return solver

    def configure_callbacks(self) -> Sequence[Callback] | Callback:
        return missing_callbacks(self.trainer)

    def setup(self, stage: str) -> None:
        require_source_data(self.trainer, stage)
        solver = self.make_solver([load_model(path).freeze(fold=True) for path in self.paths])
        device = self.trainer.strategy.root_device
        self.separator = Separator(
            solver, device, self.data.seed, self.exact_sum, samples=self.samples
        )
        self.data_request = DataRequest(solver.sources)

    def current_separator(self) -> Separator:
        return self.separator
