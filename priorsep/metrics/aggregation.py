"""Means and medians over items, with bootstrap confidence intervals."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from scipy import stats

from priorsep.metrics.separation import Row

RESAMPLES = 2000
VALUES_AT_ONCE = 1 << 18


def statistics(values: Sequence[float]) -> dict[str, Any]:
    """Return the mean and the median, each with its 95% interval (None for a single value)."""
    result: dict[str, Any] = {"count": len(values)}
    data = np.sort(values)  # The resamples then do not depend on the order of the items.
    rng = np.random.default_rng(0)
    for name, reduce in (("mean", np.mean), ("median", np.median)):
        result[name] = float(reduce(data)) if len(data) else None
        result[f"{name}_ci95"] = None
        if len(data) > 1:
            repeats = stats.bootstrap(
                (data,),
                reduce,
                n_resamples=RESAMPLES,
                batch=max(100, VALUES_AT_ONCE // len(data)),
                method="percentile",
                random_state=rng,
            )
            result[f"{name}_ci95"] = [float(end) for end in repeats.confidence_interval]
    return result


def summarise(rows: Sequence[Row], measures: Iterable[str]) -> dict[str, Any]:
    """Aggregate rows over items. An item with several rows counts once, with their mean."""
    summary: dict[str, Any] = {}
    for measure in measures:
        by_item: dict[str, list[float]] = {}
        for row in rows:
            if row.get(measure) is not None:
                by_item.setdefault(row["item"], []).append(row[measure])
        summary[measure] = statistics([float(np.mean(values)) for values in by_item.values()])
    for status in ("silent_reference", "silent_estimate"):
        summary[f"{status}s"] = sum(row["status"] == status for row in rows)
    return summary
