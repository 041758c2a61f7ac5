"""A one-pass separation for an iterative solver to begin from."""

from collections.abc import Sequence
from typing import cast

import torch
from torch import Tensor

from priorsep.audio.chunking import fit_length
from priorsep.audio.resampling import resample
from priorsep.errors import UserError
from priorsep.models.protocols import Amortised, LogRatio
from priorsep.solvers.base import Solver
from priorsep.solvers.encoder import Encoder
from priorsep.solvers.softmax import Softmax
from priorsep.storage import load_model


class WarmStart(Solver):
    """Runs stored models, with the sources, the rate and the level of `solver`."""

    def __init__(self, names: Sequence[str], solver: Solver) -> None:
        super().__init__(solver.sources, solver.sample_rate, solver.mixture_level)
        models = [load_model(name).freeze(fold=True) for name in names]
        self.first: Solver
        if isinstance(models[0], Amortised):
            self.first = Encoder(cast(list[Amortised], models))
        else:
            self.first = Softmax(cast(list[LogRatio], models))
        if sorted(self.first.sources) != sorted(self.sources):
            given = sorted(self.first.sources)
            wanted = sorted(self.sources)
            raise UserError(f"start gives {given}; give it models of {wanted}")
        self.chunk_seconds = self.first.chunk_seconds

    def forward(self, mixture: Tensor, generator: torch.Generator | None = None) -> Tensor:
        gain = self.first.mixture_level / self.mixture_level
        rates = self.sample_rate, self.first.sample_rate
        stems = resample(self.first(resample(gain * mixture, *rates)), *rates[::-1])
        order = [self.first.sources.index(name) for name in self.sources]
        return fit_length(stems[:, order], mixture.shape[-1]) / gain
