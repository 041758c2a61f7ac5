"""Langevin schedules. Each step is x ← x + rate·σ²∇log p(x | mixture, σ) + deviation·ε."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np


class Step(NamedTuple):
    """One update: the noise level σ, the step as a fraction of σ², and the added noise's RMS."""

    noise_level: float
    rate: float
    deviation: float


def _langevin(noise_level: float, rate: float) -> Step:
    """The unadjusted Langevin step: η = rate·σ², with noise √(2η)."""
    return Step(noise_level, rate, noise_level * math.sqrt(2 * rate))


def sgld(noise_level: float, steps: int, rate: float, decay: float = 0.1) -> list[Step]:
    """Stay at one level while the step shrinks to `decay` of itself (Welling and Teh, 2011)."""
    return [_langevin(noise_level, step) for step in np.geomspace(rate, rate * decay, steps)]


def annealed(levels: Sequence[float], steps: int, rate: float) -> list[Step]:
    """Divide the steps evenly among falling levels (Jayaram and Thickstun, 2020)."""
    return [_langevin(levels[step * len(levels) // steps], rate) for step in range(steps)]


def consistent(high: float, low: float, steps: int, eta: float) -> list[Step]:
    """Consistent annealed sampling, as parametrised by Serrà et al. (2021).

    With γ the ratio of successive levels, α = 1 − γ^η and β = √(1 − γ^(2η − 2)). The noise left
    in the iterate is then exactly the next level's. The last step only denoises.
    """
    gamma = (low / high) ** (1 / steps)
    alpha = 1 - gamma**eta
    beta = math.sqrt(1 - gamma ** (2 * eta - 2))
    levels = [high * gamma**step for step in range(1, steps)]
    return [*(Step(level, alpha, beta * level * gamma) for level in levels), Step(low, 1.0, 0.0)]
