"""Separation by Langevin sampling from the product of the priors and the mixture constraint."""

import math
from collections.abc import Sequence
from typing import Literal

import numpy as np
import torch
from torch import Tensor, nn

from priorsep.dsp.masks import apply_masks
from priorsep.dsp.stft import Stft, power_of
from priorsep.errors import DivergenceError, UserError, check_choice, check_range
from priorsep.models.protocols import Score
from priorsep.runtime.progress import track
from priorsep.runtime.seeding import noise_like
from priorsep.solvers import schedules
from priorsep.solvers.base import Solver, as_submodules, check_models, expected_level
from priorsep.solvers.splitting import within_memory
from priorsep.solvers.warm_start import WarmStart

LEAST_NOISE = 0.01  # For priors trained without noise, which name no level of their own.
GOLDEN = (math.sqrt(5) - 1) / 2  # Its multiples spread evenly, however few are taken.


def _ladders(priors: Sequence[Score]) -> list[list[Score]]:
    """Group priors by their sources. Several for one source must differ in noise level."""
    ladders: dict[tuple[str, ...], list[Score]] = {}
    for prior in priors:
        rungs = ladders.setdefault(prior.sources, [])
        if any(rung.noise_range == prior.noise_range for rung in rungs):
            raise UserError(
                f"two models of {', '.join(prior.sources)} have the same noise level; drop one"
            )
        rungs.append(prior)
    return list(ladders.values())


def _nearest(ladder: Sequence[Score], level: float) -> Score:
    """Return the prior whose training noise is nearest to `level`, on a log scale."""

    def distance(prior: Score) -> float:
        low, high = (max(end, 1e-9) for end in prior.noise_range)
        return max(low / level, level / high, 1.0)

    return min(ladder, key=distance)


class Langevin(Solver):
    """Draws from p(sources | mixture), where mixture = Σ weightₛ·sourceₛ.

    Each step is x ← x + rate·σ²∇[Σₛ log p(xₛ | σ) + log p(mixture | x, σ)] + noise (Frank, 2020,
    algorithm 2; Villasana et al., 2023, eq. 6).

    Args:
        priors: Models with a score. Several for one source, each fine-tuned to a noise level,
            are used at the levels nearest their own.
        steps: Updates in all.
        schedule: `consistent` or `annealed` go from the highest level to the lowest; `sgld`
            stays at the lowest.
        constraint: `gaussian` adds the likelihood N(mixture; Σ wx, σ²‖w‖²). `exact` keeps
            the chain on the plane Σ wx = mixture, and needs far fewer steps.
        sum_noise: Under the exact constraint, the sources' noises cancel in their sum, so each
            prior sees less noise than it is told. This adds the missing part to the priors' input.
        chains: 1 gives a posterior sample; more give their mean, which scores higher.
        max_noise_level: Highest σ. Default: the highest that all priors know.
        min_noise_level: Lowest σ. Default: the lowest that all priors know.
        eta: η of the consistent schedule. Default: what makes its step `rate`.
        rate: The step as a share of σ².
        levels: Number of levels of the annealed schedule.
        temperature: Scales the variance of the added noise. Below 1 is no longer the posterior.
        clip: Bound on each element of σ²·score, in units of σ. Flows need one far from their
            data; None switches it off.
        start: Bundled names or files of contrastive models, or of one posterior encoder, for the
            same sources. The chain starts at their estimate; lower `max_noise_level` to keep it.
        weights: Mixing weights, one a source. Default: ones.
        level_db: RMS of the mixture in dB. Default: that of sources at their training levels.
        chunk_seconds: Longest piece to separate at once.
        shift: Show the priors the signal at another offset within a hop at each step. A prior
            works on a grid of frames, which a sound knows nothing of; this averages the grid out.
        mask_seconds: If set, the stems' powers mask the mixture, with a window of about
            this length. That removes the noise which weak priors leave in both stems.
        boost_db: Raises the default `level_db`. Given more sound than it expects, a small prior
            keeps only what is most like its source.
    """

    def __init__(
        self,
        priors: Sequence[Score],
        steps: int = 600,
        schedule: Literal["consistent", "annealed", "sgld"] = "consistent",
        constraint: Literal["gaussian", "exact"] = "exact",
        sum_noise: bool = False,
        chains: int = 1,
        max_noise_level: float | None = None,
        min_noise_level: float | None = None,
        eta: float | None = None,
        rate: float = 0.3,
        levels: int = 10,
        temperature: float = 1.0,
        clip: float | None = 5.0,
        start: list[str] | None = None,
        weights: list[float] | None = None,
        level_db: float | None = None,
        chunk_seconds: float = 8.0,
        shift: bool = False,
        mask_seconds: float | None = None,
        boost_db: float = 0.0,
    ) -> None:
        sample_rate = check_models("langevin", priors, Score)
        check_choice("schedule", schedule, ["consistent", "annealed", "sgld"])
        check_choice("constraint", constraint, ["gaussian", "exact"])
        check_range(1, 10**7, steps=steps, chains=chains, levels=levels, eta=eta or 1)
        check_range(1e-9, 0.99, rate=rate)
        check_range(0, 10, temperature=temperature)
        ladders = _ladders(priors)
        sources = [name for ladder in ladders for name in ladder[0].sources]
        weights = weights or [1.0] * len(sources)
        if len(weights) != len(sources) or not all(weights):
            raise UserError(f"weights is {weights}; give a non-zero one for each of {sources}")
        check_range(-60, 60, boost_db=boost_db)
        level = expected_level([ladder[0] for ladder in ladders], weights) * 10 ** (boost_db / 20)
        super().__init__(sources, sample_rate, level if level_db is None else 10 ** (level_db / 20))
        self.priors = as_submodules(priors)
        self.ladders, self.weights, self.chunk_seconds = ladders, weights, chunk_seconds
        self.constraint, self.chains, self.clip = constraint, chains, clip
        self.temperature, self.sum_noise = temperature, sum_noise and constraint == "exact"
        check_range(0.002, 10, mask_seconds=1 if mask_seconds is None else mask_seconds)
        self.shift = shift
        self.stft = None if mask_seconds is None else Stft.lasting(mask_seconds, sample_rate)
        self.hop = math.lcm(*(prior.hop for prior in priors))
        self.start = WarmStart(start, self) if start else None

        known = [[end for prior in ladder for end in prior.noise_range] for ladder in ladders]
        low = min_noise_level or max(min(filter(None, ends), default=LEAST_NOISE) for ends in known)
        high = max_noise_level or max(low, min(max(ends) for ends in known))
        check_range(1e-9, high, min_noise_level=low)
        if schedule == "sgld" or low == high:
            self.plan = schedules.sgld(low, steps, rate)
        elif schedule == "annealed":
            self.plan = schedules.annealed(np.geomspace(high, low, levels).tolist(), steps, rate)
        else:
            eta = eta or max(1.0, steps * math.log(1 - rate) / math.log(low / high))
            self.plan = schedules.consistent(high, low, steps, eta)

    def _prior_drift(self, x: Tensor, level: float) -> Tensor:
        """Return σ²·score for (batch, source, time): the step to each source's denoised self."""
        noise_level = x.new_full((len(x),), level)
        parts = x.split([len(ladder[0].sources) for ladder in self.ladders], 1)
        scores = [
            _nearest(ladder, level).score(part, noise_level)
            for ladder, part in zip(self.ladders, parts, strict=True)
        ]
        drift = level**2 * torch.cat(scores, 1)
        return drift if self.clip is None else drift.clamp(-self.clip * level, self.clip * level)

    @within_memory
    @torch.no_grad()
    def forward(self, mixture: Tensor, generator: torch.Generator | None = None) -> Tensor:
        length = mixture.shape[-1]
        padding = -length % self.hop
        mode = "reflect" if padding < length else "constant"
        target = nn.functional.pad(mixture[:, None], (0, padding), mode)
        target = target.repeat_interleave(self.chains, 0)
        weights = mixture.new_tensor(self.weights)[:, None]

        def to_plane(x: Tensor) -> Tensor:
            """The shortest move that makes the weighted sum equal the mixture."""
            residual = target - (weights * x).sum(1, keepdim=True)
            return weights / weights.square().sum() * residual

        x = target.new_zeros(len(target), len(self.sources), target.shape[-1])
        if self.start is not None:
            x = self.start(target[:: self.chains, 0]).repeat_interleave(self.chains, 0) / weights
        x = x + to_plane(x) + self.plan[0].noise_level * noise_like(x, generator)
        if self.constraint == "exact":
            x = x + to_plane(x)
        for index, step in enumerate(track(self.plan, "Langevin"), 1):
            seen = x
            if self.sum_noise:
                seen = x + step.noise_level * weights / weights.norm() * noise_like(
                    target, generator
                )
            offset = int(index * GOLDEN % 1 * self.hop) if self.shift else 0
            drift = self._prior_drift(seen.roll(offset, -1), step.noise_level).roll(-offset, -1)
            drift = drift + to_plane(x)
            deviation = step.deviation * math.sqrt(self.temperature)
            x = x + step.rate * drift + deviation * noise_like(x, generator)
            if self.constraint == "exact":
                x = x + to_plane(x)
            if index % 50 == 0 or index == len(self.plan):
                self._check(x, target, index)
        stems = (weights * x[..., :length]).unflatten(0, (-1, self.chains)).mean(1)
        if self.stft is None:
            return stems
        return apply_masks(mixture, power_of(self.stft(stems)), self.stft)

    def _check(self, x: Tensor, mixture: Tensor, step: int) -> None:
        limit = 1e3 * (mixture.abs().max() + self.plan[0].noise_level + self.mixture_level)
        if not x.abs().max() < limit / min(map(abs, self.weights)):
            raise DivergenceError(
                f"the Langevin chain diverged by step {step} of {len(self.plan)}; lower the "
                "solver's rate or clip, or use priors trained on the noise levels it visits"
            )
