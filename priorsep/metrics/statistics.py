"""The intervals and tests of every table, for scores that vary over items and perhaps over seeds.

A (seed, item) matrix is taken as x = μ + aₛ + bᵢ + eₛᵢ, with independent random terms. The variance
of its mean then has a part that the items estimate and a part that only the seeds estimate. Each
part gets Student's t with its own degrees of freedom, as in Banerjee's interval for two means.
Pooled degrees of freedom (Satterthwaite's) would cover too seldom with three seeds. With one seed,
the test is the ordinary paired t-test.

Scores are often skewed, and the t interval then misses too often, by a term of order 1/n: it covers
88% for five exponential scores. So an interval is widened by 1 + 4/(n + 4), which keeps it above
93% for those at any n from 3 on. A few scores cannot show their own skewness, so this is fixed.
"""

import math
import statistics
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy  # Its parts load on first use, so `compare` refuses a file without waiting for them.

LEVEL = 0.05
SMALLEST_P = 1e-100


@dataclass(frozen=True)
class Estimate:
    """A mean, and the parts of its variance, each with its degrees of freedom.

    `parts` is empty if there was only one item, or one track.
    """

    mean: float
    parts: tuple[tuple[float, float], ...]

    def _critical(self, level: float) -> float:
        return math.hypot(
            *(scipy.stats.t.isf(level / 2, df) * part**0.5 for part, df in self.parts)
        )

    @property
    def margin(self) -> float | None:
        """Half the width of the 95% interval."""
        margins = [
            (1 + 4 / (df + 5)) * scipy.stats.t.isf(LEVEL / 2, df) * part**0.5
            for part, df in self.parts
        ]
        return math.hypot(*margins) if margins else None

    @property
    def interval(self) -> list[float] | None:
        """The ends of the 95% interval."""
        margin = self.margin
        return None if margin is None else [self.mean - margin, self.mean + margin]

    def p_value(self) -> float | None:
        """Return the two-sided p-value of a true mean of zero."""
        if not self.parts:
            return None
        if self.mean == 0:
            return 1.0
        if self._critical(SMALLEST_P) <= abs(self.mean):
            return SMALLEST_P

        def excess(log_level: float) -> float:
            return self._critical(math.exp(log_level)) - abs(self.mean)

        if excess(0.0) >= 0:
            return 1.0
        return math.exp(scipy.optimize.brentq(excess, math.log(SMALLEST_P), 0.0, maxiter=500))


def _by_track(scores: np.ndarray, tracks: np.ndarray) -> np.ndarray:
    """Map (seed, item) to (seed, track), since the excerpts of one track are not independent.

    Each seed keeps its mean, and its variance over tracks is the jackknife's.
    """
    sizes = np.bincount(tracks)
    means = scores.mean(1, keepdims=True)
    sums = np.array([np.bincount(tracks, row) for row in scores - means])
    shifts = sums * (len(sizes) - 1) / (len(tracks) - sizes)
    return np.asarray(means + shifts - shifts.mean(1, keepdims=True))


def _seed_part(scores: np.ndarray) -> list[tuple[float, float]]:
    """Return the variance that the seeds add to a mean, beyond what its items show."""
    seeds, items = scores.shape
    if seeds < 2:
        return []
    residuals = scores - scores.mean(0) - scores.mean(1, keepdims=True) + scores.mean()
    noise = np.square(residuals).sum() / ((seeds - 1) * (items - 1))
    between = scores.mean(1).var(ddof=1) - noise / items
    return [(max(0.0, float(between)) / seeds, seeds - 1)]


def _estimate(matrices: Sequence[np.ndarray], tracks: Sequence[str] | None) -> Estimate:
    """Estimate the mean of a sum of (seed, item) matrices, each of which has its own seeds."""
    mean = float(sum(scores.mean() for scores in matrices))
    names = np.arange(matrices[0].shape[1]) if tracks is None else np.array(tracks)
    _, numbers, sizes = np.unique(names, return_inverse=True, return_counts=True)
    if len(sizes) < 2:
        return Estimate(mean, ())
    matrices = [_by_track(scores, numbers) for scores in matrices]
    variance = float(np.sum([scores.mean(0) for scores in matrices], 0).var(ddof=1)) / len(sizes)
    count = float(sizes.sum() ** 2 / np.square(sizes).sum())  # Kish's: fewer if sizes differ.
    seed_parts = [part for scores in matrices for part in _seed_part(scores)]
    return Estimate(mean, ((variance, max(1.0, count - 1)), *seed_parts))


def mean_of(scores: np.ndarray, tracks: Sequence[str] | None = None) -> Estimate:
    """Estimate the mean of (seed, item) scores over all seeds and items of their kind.

    `tracks` names each item's track. Default: each item is a track of its own.
    """
    return _estimate([scores], tracks)


def difference(
    first: np.ndarray, second: np.ndarray, same_seeds: bool, tracks: Sequence[str] | None = None
) -> Estimate:
    """Estimate `first` − `second`, which are (seed, item) scores on the same items.

    With `same_seeds`, they are paired by seed too, so that the luck of a shared model cancels.
    """
    return _estimate([first - second] if same_seeds else [first, -second], tracks)


def _median_interval(scores: np.ndarray, tracks: Sequence[str]) -> list[float] | None:
    """Return the sign test's interval over tracks, or the mean's where they are too few for it."""
    by_track: dict[str, list[float]] = {}
    for track, score in zip(tracks, scores.tolist(), strict=True):
        by_track.setdefault(track, []).append(score)
    medians = sorted(map(statistics.median, by_track.values()))
    rank = int(scipy.stats.binom.ppf(LEVEL / 2, len(medians), 0.5))
    ends = [medians[rank - 1], medians[-rank]] if rank else mean_of(scores[None], tracks).interval
    median = float(np.median(scores))
    return ends and [min(ends[0], median), max(ends[1], median)]


def describe(scores: Sequence[float], tracks: Sequence[str]) -> dict[str, Any]:
    """Return the items' count, mean and median, with 95% intervals from two tracks on."""
    if not scores:
        return {"count": 0} | dict.fromkeys(["mean", "mean_ci95", "median", "median_ci95"])
    values = np.array(scores)
    mean = mean_of(values[None], tracks)
    return {
        "count": len(values),
        "mean": mean.mean,
        "mean_ci95": mean.interval,
        "median": float(np.median(values)),
        "median_ci95": _median_interval(values, tracks),
    }


def corrected(p_values: Sequence[float], method: str) -> list[float]:
    """Adjust p-values for their number, by Holm's method or by Benjamini and Hochberg's (`fdr`)."""
    if method == "fdr" and p_values:
        return [float(p) for p in scipy.stats.false_discovery_control(p_values)]
    order = np.argsort(p_values)
    scaled = np.asarray(p_values)[order] * np.arange(len(order), 0, -1)
    return [float(p) for p in np.maximum.accumulate(scaled).clip(max=1)[np.argsort(order)]]
