"""What a test scores beside the separator: learned baselines, a solver's variants and oracles."""

import logging
from collections.abc import Collection

import torch
from torch import Tensor

from priorsep.audio.chunking import fit_length
from priorsep.audio.resampling import resample
from priorsep.data import Batch, Data
from priorsep.errors import UserError
from priorsep.models.nmf import NmfDictionary, NmfSettings
from priorsep.runtime.seeding import seeded
from priorsep.separator import Separator
from priorsep.solvers import FixedFilter, Nmf, Solver

log = logging.getLogger("priorsep")


def _solos(data: Data, seconds: float, crop_seconds: float) -> Batch:
    count = max(1, int(seconds / crop_seconds))
    length = int(crop_seconds * data.sample_rate)
    if hasattr(data, "baseline_sample"):
        return data.baseline_sample(count, length)
    return data.training_sample(count, length, augment=False)


def learned_baselines(
    data: Data, tested: Separator, wanted: Collection[str], seconds: float, mask_power: float
) -> dict[str, Separator]:
    """Return the `wanted` ones by their names in a table, each from `seconds` of every source."""
    sources = tested.sources
    solvers: dict[str, Solver] = {}
    try:
        if "filter" in wanted:
            batch = _solos(data, seconds, min(1.0, seconds))
            solos = batch["weights"][:, None] * batch["sources"]
            solvers["fixed filter"] = FixedFilter(sources, data.sample_rate, solos)
        if "nmf" in wanted:
            dictionary = NmfDictionary(sources, data.sample_rate, NmfSettings())
            dictionary.fit(_solos(data, seconds, 0.25)["sources"])
            solvers["NMF"] = Nmf([dictionary], mask_power=mask_power)
    except UserError as error:
        log.warning("No NMF baseline or fixed filter, for lack of training solos: %s", error)
    return {name: Separator(solver, tested.device) for name, solver in solvers.items()}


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
