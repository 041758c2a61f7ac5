"""The three groups of `Langevin`'s settings."""

import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from priorsep.errors import UserError, check_choice, check_range
from priorsep.settings import _Group, refuse_unused
from priorsep.solvers.schedules import Step, annealed, consistent, sgld

log = logging.getLogger("priorsep")


@dataclass(frozen=True)
class Annealing(_Group):
    """The noise levels σ that a Langevin chain visits, and the size of its steps.

    Args:
        schedule: `consistent` and `annealed` go from the highest level to the lowest. `sgld`
            stays at the lowest, as does the default for priors that were trained at one level.
        steps: Number of updates.
        max_noise_level: Highest σ. Default: the highest at which all priors were trained.
        min_noise_level: Lowest σ. Default: the lowest at which all priors were trained.
        rate: The step size as a fraction of σ².
        eta: η of the consistent schedule, which sets the step size in place of `rate`.
        levels: Number of noise levels of the annealed schedule.
    """

    schedule: Literal["consistent", "annealed", "sgld"] = "consistent"
    steps: int = 600
    max_noise_level: float | None = None
    min_noise_level: float | None = None
    rate: float = 0.3
    eta: float | None = None
    levels: int = 10

    def __post_init__(self) -> None:
        check_choice("schedule", self.schedule, ["consistent", "annealed", "sgld"])
        check_range(1, 10**7, steps=self.steps, levels=self.levels, eta=self.eta)
        check_range(1e-9, 1e6, max_noise_level=self.max_noise_level)
        check_range(1e-9, 1e6, min_noise_level=self.min_noise_level)
        check_range(1e-9, 0.99, rate=self.rate)
        unused = {
            "consistent": ["levels"],
            "annealed": ["eta"],
            "sgld": ["levels", "eta", "max_noise_level"],
        }
        refuse_unused(self, f"with the {self.schedule} schedule", *unused[self.schedule])
        if self.eta is not None:
            refuse_unused(self, "when eta is given", "rate")

    def plan(self, low: float, high: float) -> list[Step]:
        """Return the steps, for priors that were all trained between these two levels."""
        low = self.min_noise_level or low
        high = self.max_noise_level or max(low, high)
        check_range(1e-9, high, min_noise_level=low)
        if self.schedule == "sgld":
            return sgld(low, self.steps, self.rate)
        if low == high:
            refuse_unused(self, f"at the single noise level {low:g}", "schedule", "eta")
            return sgld(low, self.steps, self.rate)
        if self.schedule == "annealed":
            levels = np.geomspace(high, low, self.levels).tolist()
            return annealed(levels, self.steps, self.rate)
        eta = self.eta or self.steps * math.log(1 - self.rate) / math.log(low / high)
        if eta < 1 and self.rate != Annealing.rate:
            least = 1 - (low / high) ** (1 / self.steps)
            log.warning("Warning: %d steps need a rate of %.2g; using that", self.steps, least)
        return consistent(high, low, self.steps, max(eta, 1.0))


@dataclass(frozen=True)
class Sampling(_Group):
    """How a Langevin chain uses its priors and its noise.

    Args:
        chains: 1 gives a posterior sample. More give their mean, which scores higher.
        temperature: Scales the variance of the added noise. Below 1, the chain no longer samples
            the posterior.
        clip: Bound on each element of σ²·score, in units of σ. Flows need one far from their
            data. None switches it off.
        shift: Shift the priors' input by another offset within a hop at each step, which averages
            out their grid of frames.
        paired_noise: Each step adds the mean of its own noise and the next step's (Leimkuhler and
            Matthews, 2013). Large steps then no longer bias the variance of the draws.
    """

    chains: int = 1
    temperature: float = 1.0
    clip: float | None = 5.0
    shift: bool = False
    paired_noise: bool = False

    def __post_init__(self) -> None:
        check_range(1, 10**7, chains=self.chains)
        check_range(0, 10, temperature=self.temperature)
        check_range(1e-9, math.inf, clip=self.clip)


@dataclass(frozen=True)
class Mixing(_Group):
    """How the sources add up to the mixture in a Langevin chain.

    Args:
        constraint: `gaussian` adds the likelihood N(mixture; Σ wx, σ²‖w‖²). `exact` keeps
            the chain on the plane Σ wx = mixture, and needs far fewer steps.
        sum_noise: Under the exact constraint, the sources' noises cancel in their sum, so each
            prior gets less noise than its σ says. This adds the missing part to the priors' input.
        weights: Mixing weights w, one for each source. Default: ones.
        level_db: RMS of the mixture in dB. Default: that of sources at their training levels.
        boost_db: Raises the default `level_db`. Given a louder input than it was trained on, a
            small prior keeps only what is most like its source.
    """

    constraint: Literal["gaussian", "exact"] = "exact"
    sum_noise: bool = False
    weights: list[float] | None = None
    level_db: float | None = None
    boost_db: float = 0.0

    def __post_init__(self) -> None:
        check_choice("constraint", self.constraint, ["gaussian", "exact"])
        check_range(-60, 60, boost_db=self.boost_db)
        check_range(-200, 100, level_db=self.level_db)
        if self.constraint == "gaussian":
            refuse_unused(self, "with the gaussian constraint", "sum_noise")
        if self.level_db is not None:
            refuse_unused(self, "when level_db is given", "boost_db")

    def weights_of(self, sources: Sequence[str]) -> list[float]:
        """Return a weight for each of these sources."""
        weights = [1.0] * len(sources) if self.weights is None else list(self.weights)
        if len(weights) != len(sources) or not all(0 < abs(w) < math.inf for w in weights):
            raise UserError(f"weights is {weights}; give a non-zero one for each of {sources}")
        return weights
