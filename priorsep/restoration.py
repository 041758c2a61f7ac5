"""Repairing a recording that is clipped, has gaps, or arose by any other measurement."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import torch
from torch import Tensor

from priorsep.chunks import repair
from priorsep.damage import find_damage
from priorsep.errors import UserError
from priorsep.files import PathLike
from priorsep.models import SourceModel
from priorsep.runtime.precision import autocast
from priorsep.separator import Separator
from priorsep.solvers import Solver


class Restorer(Separator):
    """A separator whose one stem, `restored`, is the undamaged sum of the solver's sources.

    Without models, `load` gives untrained shrinkage. Without a measurement, it looks for clipping
    and dropouts, for which `stream` has to hold the whole recording.
    """

    default_models = ()
    adds_rest = False  # One prior is enough to restore a solo.

    def __init__(self, solver: Solver, *args: Any, **kwargs: Any) -> None:
        if not solver.offers("invert"):
            raise UserError(
                f"the {solver.name} solver only splits a sum; restore with diffusion priors, such "
                "as speech-diffusion, or without a model"
            )
        super().__init__(solver, *args, **kwargs)

    @property
    def sources(self) -> tuple[str, ...]:
        return ("restored",)

    def stream(
        self, blocks: Iterable[Tensor], sample_rate: int, draws: range | None = None
    ) -> Iterator[Tensor]:
        if self.measurement is not None:
            return super().stream(blocks, sample_rate, draws)
        held = list(blocks)
        damage = find_damage(lambda: held, sample_rate)
        return self.measuring(damage).stream(held, sample_rate, draws)

    @torch.no_grad()
    def _separate(
        self, chunk: Tensor, rate: int, start: int, generators: list[torch.Generator]
    ) -> Tensor:
        assert self.measurement is not None
        with autocast(self.device, self.precision):
            draws = [
                repair(self.solver, chunk, rate, self.measurement, start, g) for g in generators
            ]
        return torch.stack(draws)[:, None]


def restore(
    waveform: Tensor | np.ndarray, sample_rate: int, *models: PathLike | SourceModel, **options: Any
) -> Tensor:
    """Return a waveform without its clipping and its dropouts. Intact samples stay as they are.

    Args:
        waveform: (time,), (channel, time) or (batch, channel, time).
        sample_rate: In Hz.
        models: A diffusion prior for each source in it. Default: untrained shrinkage.
        options: Those of `Separator.load`. A `measurement` names the damage, which is then not
            searched for.

    Example:
        >>> tone = torch.sin(0.1 * torch.arange(4000))
        >>> round(float(restore(tone.clamp(-0.5, 0.5), 8000)[1000:3000].max()), 1)
        1.0
    """
    return Restorer.load(*models, **options)(waveform, sample_rate)["restored"]
