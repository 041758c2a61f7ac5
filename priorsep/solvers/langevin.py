"""Separation by Langevin sampling from the product of the priors and the mixture constraint."""

import logging
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import ClassVar, Literal, TypeVar

import torch
from torch import Tensor, nn

from priorsep.dsp.masks import apply_masks
from priorsep.dsp.stft import Stft, power_of
from priorsep.errors import DivergenceError, UserError, check_range
from priorsep.models.protocols import Score
from priorsep.runtime.progress import track
from priorsep.runtime.seeding import noise_like
from priorsep.settings import _combined, _defaults, refuse_unused
from priorsep.solvers.base import Solver, as_submodules, check_models, expected_level
from priorsep.solvers.langevin_settings import Annealing, Mixing, Sampling
from priorsep.solvers.splitting import within_memory
from priorsep.solvers.warm_start import WarmStart

log = logging.getLogger("priorsep")
LEAST_NOISE = 0.01  # For priors trained without noise, which name no level of their own.
GOLDEN = (math.sqrt(5) - 1) / 2  # Its multiples spread evenly, however few are taken.

Group = TypeVar("Group", Annealing, Sampling, Mixing)


def _by_sources(priors: Sequence[Score]) -> list[list[Score]]:
    """Group priors by their sources. Several for one source must differ in noise level."""
    groups: dict[tuple[str, ...], list[Score]] = {}
    for prior in priors:
        group = groups.setdefault(prior.sources, [])
        if any(other.noise_range == prior.noise_range for other in group):
            raise UserError(
                f"two models of {', '.join(prior.sources)} have the same noise level; drop one"
            )
        group.append(prior)
    return list(groups.values())


def _nearest(priors: Sequence[Score], level: float) -> Score:
    """Return the prior whose training noise is nearest to `level`, on a log scale."""

    def distance(prior: Score) -> float:
        low, high = (max(end, 1e-9) for end in prior.noise_range)
        return max(low / level, level / high, 1.0)

    return min(priors, key=distance)


def common_noise_range(groups: Sequence[Sequence[Score]]) -> tuple[float, float]:
    """Return the lowest and the highest σ at which every source has a trained prior."""
    known = [[end for prior in group for end in prior.noise_range] for group in groups]
    low = max(min(filter(None, ends), default=LEAST_NOISE) for ends in known)
    return low, min(max(ends) for ends in known)


def _filled(kind: type[Group], given: Group | None, arguments: Mapping[str, object]) -> Group:
    """Return a group with those of its settings that are among Langevin's `arguments`."""
    singles = {name: arguments[name] for name in _defaults(kind)}
    return kind(**_combined(kind, given, **singles))


class Langevin(Solver):
    """Draws from p(sources | mixture), where mixture = Σ weightₛ·sourceₛ.

    Each step is x ← x + rate·σ²∇[Σₛ log p(xₛ | σ) + log p(mixture | x, σ)] + noise (Frank, 2020,
    algorithm 2; Villasana et al., 2023, eq. 6).

    Most settings belong to one of three groups, where they are described. Each can also be given
    by its name alone, so `rate=0.5` means `annealing=Annealing(rate=0.5)`.

    Args:
        priors: Models with a score. Several for one source, each fine-tuned to a noise level,
            are used at the levels nearest their own.
        annealing: `schedule`, `steps`, `max_noise_level`, `min_noise_level`, `rate`, `eta` and
            `levels`.
        sampling: `chains`, `temperature`, `clip`, `shift` and `paired_noise`.
        mixing: `constraint`, `sum_noise`, `weights`, `level_db` and `boost_db`.
        start: Bundled names or files of contrastive models, or of one posterior encoder, for the
            same sources. The chain starts at their estimate; lower `max_noise_level` to keep it.
        chunk_seconds: Longest piece to separate at once.
        mask_seconds: If set, the stems give a Wiener mask of the mixture, with a window of about
            this length. That removes the noise which weak priors leave in both stems.
    """

    draw_settings: ClassVar = {
        "temperature": 1.0,
        "chains": 1,
        "mask_seconds": None,
        "paired_noise": True,
    }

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
        *,
        paired_noise: bool = False,
        annealing: Annealing | None = None,
        sampling: Sampling | None = None,
        mixing: Mixing | None = None,
    ) -> None:
        sample_rate = check_models("langevin", priors, Score)
        arguments = locals()
        annealing = _filled(Annealing, annealing, arguments)
        sampling = _filled(Sampling, sampling, arguments)
        mixing = _filled(Mixing, mixing, arguments)
        check_range(0.002, 10, mask_seconds=mask_seconds)
        groups = _by_sources(priors)
        sources = [name for group in groups for name in group[0].sources]
        weights = mixing.weights_of(sources)
        level = expected_level([group[0] for group in groups], weights)
        if mixing.level_db is not None:
            level = 10 ** (mixing.level_db / 20)
        super().__init__(sources, sample_rate, level * 10 ** (mixing.boost_db / 20))
        self.priors = as_submodules(priors)
        self.ladders = groups
        self.hop = math.lcm(*(prior.hop for prior in priors))
        if self.hop == 1:
            refuse_unused(sampling, "on priors whose hop is one sample", "shift")
        self.plan = annealing.plan(*common_noise_range(groups))
        self.is_consistent = self.plan[-1].deviation == 0
        if sampling.temperature not in (0, 1) and not any(step.deviation for step in self.plan):
            log.warning("Warning: so few steps add no noise, and temperature has no effect")
        self.chains = sampling.chains
        self.temperature = sampling.temperature
        self.clip = sampling.clip
        self.shift = sampling.shift
        self.paired_noise = sampling.paired_noise
        if self.temperature == 0:
            refuse_unused(sampling, "at temperature 0", "paired_noise")
        self.constraint = mixing.constraint
        self.sum_noise = mixing.sum_noise
        self.weights = weights
        self.chunk_seconds = chunk_seconds
        self.stft = None if mask_seconds is None else Stft.lasting(mask_seconds, sample_rate)
        self.start = WarmStart(start, self) if start else None

    def _prior_drift(self, x: Tensor, level: float) -> Tensor:
        """Return σ²·score for (batch, source, time): the step to each source's denoised self."""
        noise_level = x.new_full((len(x),), level)
        parts = x.split([len(group[0].sources) for group in self.ladders], 1)
        scores = [
            _nearest(group, level).score(part, noise_level)
            for group, part in zip(self.ladders, parts, strict=True)
        ]
        drift = level**2 * torch.cat(scores, 1)
        return drift if self.clip is None else drift.clamp(-self.clip * level, self.clip * level)

    def _noises(self, like: Tensor, generator: torch.Generator | None) -> Iterator[Tensor]:
        """Yield what each step of the plan adds to the chain."""
        held = noise_like(like, generator) if self.paired_noise else None
        for step in self.plan:
            deviation = step.deviation * math.sqrt(self.temperature)
            fresh = noise_like(like, generator)
            if held is None:
                yield deviation * fresh
                continue
            if self.is_consistent:  # That schedule makes up for the bias in its own way.
                deviation /= math.sqrt(1 - step.rate / 2)
            yield deviation / 2 * (held + fresh)
            held = fresh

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
        noises = self._noises(x, generator)
        for index, step in enumerate(track(self.plan, "Langevin"), 1):
            seen = x
            if self.sum_noise:
                seen = x + step.noise_level * weights / weights.norm() * noise_like(
                    target, generator
                )
            offset = int(index * GOLDEN % 1 * self.hop) if self.shift else 0
            drift = self._prior_drift(seen.roll(offset, -1), step.noise_level).roll(-offset, -1)
            drift = drift + to_plane(x)
            x = x + step.rate * drift + next(noises)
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
