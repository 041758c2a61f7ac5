"""The baselines that learn from a data set's training solos: the fixed filter and NMF."""

import logging
from collections.abc import Collection

from priorsep.data import Batch, Data
from priorsep.errors import UserError
from priorsep.models.nmf import NmfDictionary, NmfSettings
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
