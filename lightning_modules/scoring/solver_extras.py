"""The further results that a solver offers for scoring: its variants and its oracles."""

import torch
from torch import Tensor

from priorsep.audio.chunking import fit_length
from priorsep.audio.resampling import resample
from priorsep.runtime.seeding import seeded
from priorsep.separator import Separator
from priorsep.solvers import Solver


def offers(solver: Solver, method: str) -> bool:
    """Tell whether the solver has `variants` or `oracles` of its own."""
    return getattr(type(solver), method) is not getattr(Solver, method)


def _of_channel(
    separator: Separator, signals: Tensor, rate: int, oracles: bool, chunk: Tensor | None
) -> dict[str, Tensor]:
    solver = separator.solver
    length = signals.shape[1]
    signals = resample(signals.to(separator.device), rate, solver.sample_rate)
    level = signals[0].square().mean().sqrt().clamp(min=1e-20)
    scale = level / solver.mixture_level if solver.gain is None else 1 / solver.gain
    given = signals[0] / scale
    if chunk is not None and chunk.shape == given.shape and given.std() > 0:
        given = chunk
        scale = signals[0].std() / given.std()
    generator = seeded(separator.device, separator.seed, 0)
    found = solver.variants(given, generator)
    if oracles:
        found |= solver.oracles(given, signals[1:] / scale, generator)
    return {
        name: fit_length(resample(stems * scale, solver.sample_rate, rate), length)
        for name, stems in found.items()
    }


def solver_extras(
    separator: Separator, signals: Tensor, rate: int, oracles: bool, chunk: Tensor | None
) -> dict[str, Tensor]:
    """Return (source, channel, time) results by name. Each channel is treated alone.

    Args:
        separator: Holds the solver.
        signals: (1 + source, channel, time): the mixture, and then the references.
        rate: In Hz.
        oracles: Whether to add the solver's oracles to its variants.
        chunk: The (time,) input that the solver last got. If that was all of the mixture, the
            solver can reuse its work.
    """
    found = [_of_channel(separator, x, rate, oracles, chunk) for x in signals.unbind(1)]
    return {name: torch.stack([channel[name] for channel in found], 1) for name in found[0]}
