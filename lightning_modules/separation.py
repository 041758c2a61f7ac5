"""Scoring any separator over a test split."""

from collections.abc import Callable, Sequence
from typing import Any

import torch

from lightning_modules.scoring.separation import Scoring
from lightning_modules.scoring.steps import SeparationTest
from priorsep.data import DataRequest
from priorsep.separator import Separator
from priorsep.solvers import Solver, build_solver
from priorsep.storage import load_model


class SeparationModule(SeparationTest):
    """Combines trained models with a solver. `test` scores it and `predict` writes its stems.

    Args:
        models: Bundled names, exported files, checkpoints or run folders. They choose the
            data's sources.
        solver: Default: the models' own, with its default settings.
        exact_sum: Correct the stems so that they add up to the mixture. Default: the solver's
            choice.
        scoring: What to report.
    """

    separator: Separator

    def __init__(
        self,
        models: list[str],
        solver: Callable[[Sequence[Any]], Solver] | None = None,
        exact_sum: bool | None = None,
        scoring: Scoring = Scoring(),
    ) -> None:
        super().__init__()
        self.paths, self.exact_sum, self.scoring = models, exact_sum, scoring
        self.make_solver = solver or build_solver
        # DDP refuses a module in which nothing asks for gradients.
        self.placeholder = torch.nn.Parameter(torch.zeros(()))

    def setup(self, stage: str) -> None:
        solver = self.make_solver([load_model(path).freeze(fold=True) for path in self.paths])
        device = self.trainer.strategy.root_device
        self.separator = Separator(solver, device, self.data.seed, self.exact_sum)
        self.data_request = DataRequest(solver.sources)

    def current_separator(self) -> Separator:
        return self.separator
