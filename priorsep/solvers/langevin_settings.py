"""The settings of the Langevin solver, and the steps that follow from them."""

import logging
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from priorsep.errors import UserError, check_choice, check_range

log = logging.getLogger("priorsep")


class Step(NamedTuple):
    """One update, x ← x + rate·σ²∇log p(x | mixture, σ) + deviation·ε, at the noise level σ."""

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


@dataclass(frozen=True)
class LangevinSettings:
    """The noise levels σ that a Langevin chain visits, its steps, and how its sources add up.

    Args:
        schedule: `consistent` and `annealed` go from the highest level to the lowest. `sgld`
            stays at the lowest, as does the default for priors that were trained at one level.
        steps: Number of updates.
        max_noise_level: Highest σ. Default: the highest at which all priors were trained.
        min_noise_level: Lowest σ. Default: the lowest at which all priors were trained.
        rate: The step size as a fraction of σ².
        eta: η of the consistent schedule, which sets the step size in place of `rate`.
        levels: Number of noise levels of the annealed schedule.
        chains: 1 gives a posterior sample. More give their mean, which scores higher.
        temperature: Scales the variance of the added noise. Below 1, the chain no longer samples
            the posterior.
        clip: Bound on each element of σ²·score, in units of σ. Flows need one far from their
            data. None switches it off.
        shift: Shift the priors' input by another offset within a hop at each step, which averages
            out their grid of frames.
        paired_noise: Each step adds the mean of its own noise and the next step's (Leimkuhler and
            Matthews, 2013). Large steps then no longer bias the variance of the draws.
        constraint: `gaussian` adds the likelihood N(mixture; Σ wx, σ²‖w‖²). `exact` keeps
            the chain on the plane Σ wx = mixture, and needs far fewer steps.
        sum_noise: Under the exact constraint, the sources' noises cancel in their sum, so each
            prior gets less noise than its σ says. This adds the missing part to the priors' input.
        weights: Mixing weights w, one for each source. Default: ones.
        level_db: RMS of the mixture in dB. Default: that of sources at their training levels.
        boost_db: Raises the default `level_db`. Given a louder input than it was trained on, a
            small prior keeps only what is most like its source.
        start: Bundled names or files of contrastive models, or of one posterior encoder, for the
            same sources. The chain starts at their estimate; lower `max_noise_level` to keep it.
        chunk_seconds: Longest piece to separate at once.
        mask_seconds: If set, the stems give a Wiener mask of the mixture, with a window of about
            this length. That removes the noise which weak priors leave in both stems.
        clamp: Bound on each sample of each source after a step, at the priors' level.
    """

    schedule: Literal["consistent", "annealed", "sgld"] = "consistent"
    steps: int = 600
    max_noise_level: float | None = None
    min_noise_level: float | None = None
    rate: float = 0.3
    eta: float | None = None
    levels: int = 10
    chains: int = 1
    temperature: float = 1.0
    clip: float | None = 5.0
    shift: bool = False
    paired_noise: bool = False
    constraint: Literal["gaussian", "exact"] = "exact"
    sum_noise: bool = False
    weights: list[float] | None = None
    level_db: float | None = None
    boost_db: float = 0.0
    start: list[str] | None = None
    chunk_seconds: float = 8.0
    mask_seconds: float | None = None
    clamp: float | None = None

    def __post_init__(self) -> None:
        check_choice("schedule", self.schedule, ["consistent", "annealed", "sgld"])
        check_range(1, 10**7, steps=self.steps, levels=self.levels, eta=self.eta)
        check_range(1e-9, 1e6, max_noise_level=self.max_noise_level)
        check_range(1e-9, 1e6, min_noise_level=self.min_noise_level)
        check_range(1e-9, 0.99, rate=self.rate)
        check_range(1, 10**7, chains=self.chains)
        check_range(0, 10, temperature=self.temperature)
        check_range(1e-9, math.inf, clip=self.clip, clamp=self.clamp)
        check_choice("constraint", self.constraint, ["gaussian", "exact"])
        check_range(-60, 60, boost_db=self.boost_db)
        check_range(-200, 100, level_db=self.level_db)
        check_range(0.002, 10, mask_seconds=self.mask_seconds)

    def without_effect(self, hop: int, low: float, high: float) -> Iterator[tuple[str, str]]:
        """Yield each setting that has no effect, and why, for priors of this hop and range of σ."""
        unused = {
            "consistent": ["levels"],
            "annealed": ["eta"],
            "sgld": ["levels", "eta", "max_noise_level"],
        }
        for name in unused[self.schedule]:
            yield name, f"with the {self.schedule} schedule"
        low, high = self._noise_range(low, high)
        if low == high and self.schedule != "sgld":
            for name in ("schedule", "eta"):
                yield name, f"at the single noise level {low:g}"
        elif self.eta is not None and self.schedule == "consistent":
            yield "rate", "when eta is given"
        if self.constraint == "gaussian":
            yield "sum_noise", "with the gaussian constraint"
        if self.level_db is not None:
            yield "boost_db", "when level_db is given"
        if self.temperature == 0:
            yield "paired_noise", "at temperature 0"
        if hop == 1:
            yield "shift", "on priors whose hop is one sample"

    def _noise_range(self, low: float, high: float) -> tuple[float, float]:
        low = self.min_noise_level or low
        return low, self.max_noise_level or max(low, high)

    def plan(self, low: float, high: float) -> list[Step]:
        """Return the steps, for priors that were all trained between these two levels."""
        low, high = self._noise_range(low, high)
        check_range(1e-9, high, min_noise_level=low)
        if self.schedule == "sgld" or low == high:
            return sgld(low, self.steps, self.rate)
        if self.schedule == "annealed":
            levels = np.geomspace(high, low, self.levels).tolist()
            return annealed(levels, self.steps, self.rate)
        eta = self.eta or self.steps * math.log(1 - self.rate) / math.log(low / high)
        if eta < 1 and self.rate != LangevinSettings.rate:
            least = 1 - (low / high) ** (1 / self.steps)
            log.warning("Warning: %d steps need a rate of %.2g; using that", self.steps, least)
        return consistent(high, low, self.steps, max(eta, 1.0))

    def weights_of(self, sources: Sequence[str]) -> list[float]:
        """Return a weight for each of these sources."""
        weights = [1.0] * len(sources) if self.weights is None else list(self.weights)
        if len(weights) != len(sources) or not all(0 < abs(w) < math.inf for w in weights):
            raise UserError(f"weights is {weights}; give a non-zero one for each of {sources}")
        return weights
