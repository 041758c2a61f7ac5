"""Separation by Langevin sampling from the product of the priors and the mixture constraint."""

import dataclasses
import logging
import math
from collections.abc import Iterator, Sequence
from typing import Any, ClassVar, cast

import torch
from torch import Tensor, nn

from priorsep.audio.chunking import fit_length
from priorsep.audio.resampling import resample
from priorsep.dsp.masks import apply_masks
from priorsep.dsp.preparation import level_of
from priorsep.dsp.stft import Stft, power_of
from priorsep.errors import DivergenceError, UserError
from priorsep.models.protocols import Amortised, LogRatio, Score
from priorsep.runtime.progress import track
from priorsep.runtime.seeding import noise_like
from priorsep.settings import defaults_of, from_plain, plain, refuse_unused_arguments
from priorsep.solvers.base import Solver, as_submodules, check_models, expected_level
from priorsep.solvers.choosing import asked_settings
from priorsep.solvers.encoder import Encoder
from priorsep.solvers.langevin_settings import LangevinSettings
from priorsep.solvers.softmax import Softmax
from priorsep.solvers.splitting import within_memory
from priorsep.storage import load_model

log = logging.getLogger("priorsep")
LEAST_NOISE = 0.01  # For priors trained without noise, which name no level of their own.
CANCELLING = 4.0  # Stems with this many times the mixture's RMS are noise that cancels.
GOLDEN = (math.sqrt(5) - 1) / 2  # Its multiples spread evenly, however few are taken.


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


class WarmStart(Solver):
    """Runs stored models, with the sources, the rate and the level of `solver`."""

    def __init__(self, names: Sequence[str], solver: Solver) -> None:
        super().__init__(solver.sources, solver.sample_rate, solver.mixture_level)
        models = [load_model(name).freeze(fold=True) for name in names]
        self.first: Solver
        if isinstance(models[0], Amortised):
            self.first = Encoder(cast(list[Amortised], models))
        else:
            self.first = Softmax(cast(list[LogRatio], models))
        if sorted(self.first.sources) != sorted(self.sources):
            given = sorted(self.first.sources)
            wanted = sorted(self.sources)
            raise UserError(f"start gives {given}; give it models of {wanted}")
        self.chunk_seconds = self.first.chunk_seconds

    def forward(self, mixture: Tensor, generator: torch.Generator | None = None) -> Tensor:
        gain = self.first.mixture_level / self.mixture_level
        rates = self.sample_rate, self.first.sample_rate
        stems = resample(self.first(resample(gain * mixture, *rates)), *rates[::-1])
        order = [self.first.sources.index(name) for name in self.sources]
        return fit_length(stems[:, order], mixture.shape[-1]) / gain


class Langevin(Solver):
    """Draws from p(sources | mixture), where mixture = Σ weightₛ·sourceₛ.

    Each step is x ← x + rate·σ²∇[Σₛ log p(xₛ | σ) + log p(mixture | x, σ)] + noise (Frank, 2020,
    algorithm 2; Villasana et al., 2023, eq. 6).

    References:
        Frank (2020), https://github.com/morris-frank/unsupervised-source-separation
        Villasana et al. (2023), https://arxiv.org/abs/2303.05896

    Args:
        priors: Models with a score. Several for one source, each fine-tuned to a noise level,
            are used at the levels nearest their own.
        draws: Whether its results are to be posterior samples, whatever the priors ask for.
        **given: Fields of `LangevinSettings`. The others are what all the priors ask for.

    Example:
        >>> from priorsep import Separator, load_model
        >>> solver = Langevin([load_model("speech-prior"), load_model("piano-prior")], steps=2)
        >>> solver.settings.steps, solver.settings.temperature
        (2, 0.0)
        >>> stems = Separator(solver)(0.1 * torch.randn(4000), 16000)
        >>> {name: tuple(stem.shape) for name, stem in stems.items()}
        {'speech': (4000,), 'piano': (4000,)}
    """

    settings_type = LangevinSettings
    former_groups: ClassVar[dict[str, dict[str, object]]] = {
        "annealing": {},
        "sampling": {},
        "mixing": {},
    }
    draw_settings: ClassVar = {
        "temperature": 1.0,
        "chains": 1,
        "mask_seconds": None,
        "paired_noise": True,
    }

    def __init__(self, priors: Sequence[Score], *, draws: bool = False, **given: Any) -> None:
        sample_rate = check_models("langevin", priors, Score)
        groups = _by_sources(priors)
        hop = math.lcm(*(prior.hop for prior in priors))
        noise_range = common_noise_range(groups)
        asked = asked_settings(type(self), priors, draws)
        known = defaults_of(LangevinSettings)
        asked = {name: value for name, value in asked.items() if name in known}
        settings = from_plain(LangevinSettings, asked | plain(given))
        for name, when in list(settings.without_effect(hop, *noise_range)):
            if name in given:
                refuse_unused_arguments(LangevinSettings, when, **{name: given[name]})
            settings = dataclasses.replace(settings, **{name: known[name]})
        sources = [name for group in groups for name in group[0].sources]
        weights = settings.weights_of(sources)
        level = expected_level([group[0] for group in groups], weights)
        if settings.level_db is not None:
            level = 10 ** (settings.level_db / 20)
        super().__init__(sources, sample_rate, level * 10 ** (settings.boost_db / 20))
        self.settings = settings
        self.chosen = {name: value for name, value in vars(settings).items() if name not in given}
        self.priors = as_submodules(priors)
        self.ladders = groups
        self.hop = hop
        self.plan = settings.plan(*noise_range)
        self.is_consistent = self.plan[-1].deviation == 0
        if settings.temperature not in (0, 1) and not any(step.deviation for step in self.plan):
            log.warning("Warning: so few steps add no noise, and temperature has no effect")
        self.weights = weights
        self.chunk_seconds = settings.chunk_seconds
        seconds = settings.mask_seconds
        self.stft = None if seconds is None else Stft.lasting(seconds, sample_rate)
        self.start = WarmStart(settings.start, self) if settings.start else None

    def _prior_drift(self, x: Tensor, level: float) -> Tensor:
        """Return σ²·score for (batch, source, time): the step to each source's denoised self."""
        noise_level = x.new_full((len(x),), level)
        parts = x.split([len(group[0].sources) for group in self.ladders], 1)
        scores = [
            _nearest(group, level).score(part, noise_level)
            for group, part in zip(self.ladders, parts, strict=True)
        ]
        drift = level**2 * torch.cat(scores, 1)
        clip = self.settings.clip
        return drift if clip is None else drift.clamp(-clip * level, clip * level)

    def _noises(self, like: Tensor, generator: torch.Generator | None) -> Iterator[Tensor]:
        """Yield what each step of the plan adds to the chain."""
        held = noise_like(like, generator) if self.settings.paired_noise else None
        for step in self.plan:
            deviation = step.deviation * math.sqrt(self.settings.temperature)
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
        chains = self.settings.chains
        target = target.repeat_interleave(chains, 0)
        weights = mixture.new_tensor(self.weights)[:, None]

        def to_plane(x: Tensor) -> Tensor:
            """The shortest move that makes the weighted sum equal the mixture."""
            residual = target - (weights * x).sum(1, keepdim=True)
            return weights / weights.square().sum() * residual

        x = target.new_zeros(len(target), len(self.sources), target.shape[-1])
        if self.start is not None:
            x = self.start(target[::chains, 0]).repeat_interleave(chains, 0) / weights
        x = x + to_plane(x) + self.plan[0].noise_level * noise_like(x, generator)
        if self.settings.constraint == "exact":
            x = x + to_plane(x)
        noises = self._noises(x, generator)
        for index, step in enumerate(track(self.plan, "Langevin"), 1):
            seen = x
            if self.settings.sum_noise:
                seen = x + step.noise_level * weights / weights.norm() * noise_like(
                    target, generator
                )
            offset = int(index * GOLDEN % 1 * self.hop) if self.settings.shift else 0
            drift = self._prior_drift(seen.roll(offset, -1), step.noise_level).roll(-offset, -1)
            drift = drift + to_plane(x)
            x = x + step.rate * drift + next(noises)
            if (bound := self.settings.clamp) is not None:
                x = x.clamp(-bound, bound)
            if self.settings.constraint == "exact":
                x = x + to_plane(x)
            if index % 50 == 0 or index == len(self.plan):
                self._check(x, target, index)
        draws = weights * x[..., :length]
        level = max(float(level_of(mixture).max()), self.mixture_level)
        if level_of(draws.flatten(0, 1)).max() > CANCELLING * (level + self.plan[-1].noise_level):
            log.warning(
                "Warning: the Langevin chain did not converge, and its stems are far louder than "
                "the mixture; take more steps, lower eta or rate, or train the priors for longer"
            )
        stems = draws.unflatten(0, (-1, chains)).mean(1)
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
