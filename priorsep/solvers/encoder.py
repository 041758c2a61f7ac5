"""The solver of models that separate in one pass."""

from collections.abc import Sequence
from typing import cast

import torch
from torch import Tensor

from priorsep.dsp.places import sort_by_place
from priorsep.dsp.stft import Stft
from priorsep.errors import UserError
from priorsep.models.posterior import PosteriorEncoder
from priorsep.models.protocols import Amortised
from priorsep.runtime.precision import no_autocast
from priorsep.solvers.base import Solver, check_models

PLACE_SECONDS = 0.064  # The window with which stereo stems are sorted by their places.


class Encoder(Solver):
    """Runs a posterior encoder.

    Each source's estimate is the centre μₖ(m) of its posterior q(sₖ | m).

    References:
        Frank (2020), https://github.com/morris-frank/unsupervised-source-separation

    Args:
        models: One encoder.
        chunk_seconds: Longest piece to separate at once.
    """

    one_pass = True

    def __init__(self, models: Sequence[Amortised], chunk_seconds: float = 12.0) -> None:
        sample_rate = check_models("encoder", models, Amortised)
        if len(models) > 1:
            raise UserError("a posterior encoder holds all of its sources; give only that model")
        super().__init__(models[0].sources, sample_rate, models[0].mixture_level())
        self.model = models[0]
        self.chunk_seconds = chunk_seconds
        self.takes_stereo = getattr(self.model, "takes_stereo", False)
        window = Stft.lasting(PLACE_SECONDS, sample_rate).window
        self.stfts = [Stft(window, window // 2)]

    @torch.no_grad()
    def forward(self, mixture: Tensor, generator: torch.Generator | None = None) -> Tensor:
        return self.model.separate(mixture)

    @torch.no_grad()
    def forward_stereo(self, mixture: Tensor, generator: torch.Generator | None = None) -> Tensor:
        stems = cast(PosteriorEncoder, self.model).separate_stereo(mixture)
        with no_autocast(stems):
            return sort_by_place(stems, *self.stfts)
