"""Intervals and tests for scores that vary over both seeds and items.

A (seed, item) matrix is taken as x = μ + aₛ + bᵢ + eₛᵢ, with independent random terms. The variance
of its mean then has a part that the items estimate and a part that only the seeds estimate. Each
part gets Student's t with its own degrees of freedom, as in Banerjee's interval for two means.
Pooled degrees of freedom (Satterthwaite's) would cover too seldom with three seeds. With one seed,
this is the ordinary t interval, and the ordinary paired t-test.
"""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import optimize, stats

LEVEL = 0.05
SMALLEST_P = 1e-100


@dataclass(frozen=True)
class Estimate:
    """A mean, and the parts of its variance, each with its degrees of freedom.

    `parts` is empty if there was only one item.
    """

    mean: float
    parts: tuple[tuple[float, int], ...]

    def _margin(self, level: float) -> float:
        return math.hypot(*(stats.t.isf(level / 2, df) * part**0.5 for part, df in self.parts))

    @property
    def margin(self) -> float | None:
        """Half the width of the 95% interval."""
        return self._margin(LEVEL) if self.parts else None

    @property
    def interval(self) -> list[float] | None:
        """The ends of the 95% interval."""
        margin = self.margin
        return None if margin is None else [self.mean - margin, self.mean + margin]

    def p_value(self) -> float | None:
        """Return the level at which the interval just reaches zero: a two-sided test."""
        if not self.parts:
            return None
        if self.mean == 0:
            return 1.0
        if self._margin(SMALLEST_P) <= abs(self.mean):
            return SMALLEST_P

        def excess(log_level: float) -> float:
            return self._margin(math.exp(log_level)) - abs(self.mean)

        if excess(0.0) >= 0:
            return 1.0
        return math.exp(optimize.brentq(excess, math.log(SMALLEST_P), 0.0, maxiter=500))


def by_track(scores: np.ndarray, tracks: Sequence[Hashable]) -> np.ndarray:
    """Map (seed, item) to (seed, track), since the excerpts of one track are not independent.

    Each seed keeps its mean, and its variance over tracks is the cluster-robust one.
    """
    names = list(dict.fromkeys(tracks))
    if len(names) in (1, len(tracks)):
        return scores
    members = np.array([[track == name for name in names] for track in tracks])
    means = scores.mean(1, keepdims=True)
    return np.asarray(means + (scores - means) @ members * len(names) / len(tracks))


def _seed_part(scores: np.ndarray) -> list[tuple[float, int]]:
    """Return the variance that the seeds add to a mean, beyond what its items show."""
    seeds, items = scores.shape
    if seeds < 2:
        return []
    residuals = scores - scores.mean(0) - scores.mean(1, keepdims=True) + scores.mean()
    noise = np.square(residuals).sum() / ((seeds - 1) * (items - 1))
    between = scores.mean(1).var(ddof=1) - noise / items
    return [(max(0.0, float(between)) / seeds, seeds - 1)]


def _estimate(by_item: np.ndarray, *matrices: np.ndarray) -> Estimate:
    mean = float(by_item.mean())
    items = len(by_item)
    if items < 2:
        return Estimate(mean, ())
    parts = [(float(stats.sem(by_item)) ** 2, items - 1)]
    return Estimate(mean, (*parts, *(part for scores in matrices for part in _seed_part(scores))))


def mean_of(scores: np.ndarray) -> Estimate:
    """Estimate the mean of (seed, item) scores over all seeds and items of their kind."""
    return _estimate(scores.mean(0), scores)


def difference(first: np.ndarray, second: np.ndarray, same_seeds: bool) -> Estimate:
    """Estimate `first` − `second`, which are (seed, item) scores on the same items.

    With `same_seeds`, they are paired by seed too, so that the luck of a shared model cancels.
    """
    if same_seeds:
        return mean_of(first - second)
    return _estimate(first.mean(0) - second.mean(0), first, second)


def corrected(p_values: Sequence[float], method: str) -> list[float]:
    """Adjust p-values for their number, by Holm's method or by Benjamini and Hochberg's (`fdr`)."""
    if method == "fdr" and p_values:
        return [float(p) for p in stats.false_discovery_control(p_values)]
    order = np.argsort(p_values)
    scaled = np.asarray(p_values)[order] * np.arange(len(order), 0, -1)
    return [float(p) for p in np.maximum.accumulate(scaled).clip(max=1)[np.argsort(order)]]
