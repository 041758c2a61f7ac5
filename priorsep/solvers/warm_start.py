"""A one-pass separation for an iterative solver to begin from."""

from collections.abc import Sequence

import torch
from torch import Tensor

from priorsep.errors import UserError
from priorsep.models.protocols import Amortised
from priorsep.solvers.base import Solver
from priorsep.solvers.encoder import Encoder
from priorsep.solvers.softmax import Softmax
from priorsep.storage import load_model


class WarmStart(Solver):
    """Runs stored models, with the sources, the rate and the level of `solver`."""

    def __init__(self, names: Sequence[str], solver: Solver) -> None:
        super().__init__(solver.sources, solver.sample_rate, solver.mixture_level)
        models = [load_model(name).freeze(fold=True) for name in names]
        self.first = (Encoder if isinstance(models[0], Amortised) else Softmax)(models)
        found = (sorted(self.first.sources), self.first.sample_rate)
        if found != (sorted(self.sources), self.sample_rate):
            raise UserError(
                f"start gives {found[0]} at {found[1]} Hz; give it models of "
                f"{sorted(self.sources)} at {self.sample_rate} Hz"
            )
        self.chunk_seconds = self.first.chunk_seconds

    def forward(self, mixture: Tensor, generator: torch.Generator | None = None) -> Tensor:
        gain = self.first.mixture_level / self.mixture_level
        stems = dict(zip(self.first.sources, self.first(gain * mixture).unbind(1), strict=True))
        return torch.stack([stems[name] for name in self.sources], 1) / gain
