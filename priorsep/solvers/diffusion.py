"""Separation with one denoiser for each source, in a few dozen steps."""

import functools
import math
from collections.abc import Sequence
from typing import ClassVar, Literal, cast

import numpy as np
import torch
from torch import Tensor, nn

from priorsep.dsp.envelope import envelope, power_density
from priorsep.dsp.envelope import shaped as shape_noise
from priorsep.dsp.stft import Stft
from priorsep.errors import DivergenceError, UserError, check_choice, check_range
from priorsep.models.protocols import Score, ShapedDenoiser
from priorsep.runtime.progress import track
from priorsep.runtime.seeding import noise_like
from priorsep.runtime.threads import side_by_side
from priorsep.settings import refuse_unused_arguments
from priorsep.solvers.base import Solver, as_submodules, check_models, expected_level
from priorsep.solvers.langevin import common_noise_range
from priorsep.solvers.splitting import within_memory

SHAPED_DB = (-12.0, 4.0)  # Default range of the noise, against an equal share of the mixture.
ENVELOPE_FLOOR = 5e-4  # Of the mixture's usual power.
KARRAS_RHO = 7


class Diffusion(Solver):
    """Draws from p(sources | mixture), and keeps the sources' sum equal to the mixture.

    A `renoise` step adds noise to each source's estimate, denoises it with its own prior, and gives
    each source an equal part of what their sum then lacks. That is a Langevin step of size σ² on
    the plane of exact sums. Successive steps share half their noise, which makes so large a step
    unbiased for Gaussians (Leimkuhler and Matthews, 2013).

    Args:
        priors: Models with a score, such as diffusion priors.
        steps: Number of noise levels.
        method: `isdm` is the Dirac sampler of Mariani et al. (2024): the last source is the
            mixture minus the others, which take Euler steps along their score minus its score.
        shaped: The noise follows the mixture's smoothed spectrogram, so that loud and faint parts
            are assigned together. It needs diffusion priors. Otherwise the noise is white.
        max_noise_db: Highest noise level, against the mixture divided by the number of sources.
            Default: 4 for shaped noise, or else the highest that all priors trained on.
        min_noise_db: Lowest noise level. Default: −12, or else the lowest that all trained on.
        temperature: Scales the noise's variance. Below 1, the result is no posterior sample.
        chains: 1 gives a posterior sample. More give their mean, which scores higher.
        churn: For `isdm`, the S_churn of Karras et al. (2022): the noise added over all steps.
        corrections: For `isdm`, how often each step is undone by fresh noise and taken again.
        chunk_seconds: Longest piece to separate at once.
    """

    draw_settings: ClassVar = {"temperature": 1.0, "chains": 1}

    def __init__(
        self,
        priors: Sequence[Score],
        steps: int = 150,
        method: Literal["renoise", "isdm"] = "renoise",
        shaped: bool = False,
        max_noise_db: float | None = None,
        min_noise_db: float | None = None,
        temperature: float = 1.0,
        chains: int = 1,
        churn: float = 40.0,
        corrections: int = 0,
        chunk_seconds: float = 12.0,
    ) -> None:
        sample_rate = check_models("diffusion", priors, Score)
        sources = [name for prior in priors for name in prior.sources]
        super().__init__(sources, sample_rate, expected_level(priors))
        check_choice("method", method, ["renoise", "isdm"])
        check_range(2, 10**7, steps=steps)
        check_range(1, 10**7, chains=chains)
        check_range(0, 10, temperature=temperature)
        check_range(0, 10**6, churn=churn, corrections=corrections)
        check_range(-200, 200, max_noise_db=max_noise_db, min_noise_db=min_noise_db)
        refuse = functools.partial(refuse_unused_arguments, Diffusion, f"with method {method}")
        if method == "isdm":
            refuse(shaped=shaped, temperature=temperature)
        else:
            refuse(churn=churn, corrections=corrections)
            if temperature == 0:
                refuse_unused_arguments(Diffusion, "at temperature 0", chains=chains)
        self.priors = as_submodules(priors)
        self.hop = math.lcm(*(prior.hop for prior in priors))
        self.stft = _common_grid(priors) if shaped and method != "isdm" else None
        self.method = method
        self.temperature = temperature
        self.chains = chains
        self.churn = churn
        self.corrections = corrections
        self.chunk_seconds = chunk_seconds
        self.levels = self._levels(steps, min_noise_db, max_noise_db)

    def _levels(self, steps: int, low_db: float | None, high_db: float | None) -> list[float]:
        """Return the falling levels σ. For shaped noise, they are those of a flat envelope."""
        share = self.mixture_level / len(self.sources)
        low, high = common_noise_range([[prior] for prior in self.priors])
        if self.stft is not None:
            low, high = (share * 10 ** (db / 20) for db in SHAPED_DB)
        low = low if low_db is None else share * 10 ** (low_db / 20)
        high = high if high_db is None else share * 10 ** (high_db / 20)
        if not low < high:
            raise UserError(
                f"the noise would have to fall from σ = {high:.3g} to {low:.3g}; put max_noise_db "
                "above min_noise_db, and use priors trained on a range of levels"
            )
        if self.method == "isdm":
            roots = np.linspace(high ** (1 / KARRAS_RHO), low ** (1 / KARRAS_RHO), steps)
            return cast(list[float], (roots**KARRAS_RHO).tolist())
        return cast(list[float], np.geomspace(high, low, steps).tolist())

    def _denoise(self, x: Tensor, level: float, variance: Tensor | None = None) -> Tensor:
        """Denoise (batch, source, time), of white noise or of a (batch, frame, bin) variance."""

        def work(pair: tuple[Score, Tensor]) -> Tensor:
            prior, part = pair
            if variance is not None:
                return cast(ShapedDenoiser, prior).denoise_shaped(part, variance)
            return part + level**2 * prior.score(part, part.new_full((len(part),), level))

        parts = x.split([len(prior.sources) for prior in self.priors], 1)
        pairs = list(zip(self.priors, parts, strict=True))
        return torch.cat(side_by_side(work, pairs, x.device), 1)

    def _scaled(self, noise: Tensor, level: float, variance: Tensor | None) -> Tensor:
        """Give (batch, source, time) unit noise the level or the variance of `_denoise`."""
        if self.stft is None or variance is None:
            return level * noise
        return shape_noise(noise, variance[:, None], self.stft)

    def _renoise(self, mixture: Tensor, generator: torch.Generator | None) -> Tensor:
        """Map a (batch, 1, time) mixture to (batch, source, time)."""
        count = len(self.sources)
        x = (mixture / count).repeat(1, count, 1)
        if self.stft is not None:
            power = power_density(mixture[:, 0] / self.mixture_level, self.stft)
            outline = envelope(power) + ENVELOPE_FLOOR
        held = noise_like(x, generator)
        for level in track(self.levels, "Diffusion"):
            variance = None if self.stft is None else level**2 * outline
            if self.temperature:
                fresh = noise_like(x, generator)
                noise = (held + fresh) * math.sqrt(self.temperature / 2)
                held = fresh
                x = x + self._scaled(noise, level, variance)
            x = self._denoise(x, level, variance)
            x = x + (mixture - x.sum(1, keepdim=True)) / count
        return x

    def _isdm(self, mixture: Tensor, generator: torch.Generator | None) -> Tensor:
        """As `_renoise`. The state is all sources but the last."""

        def completed(free: Tensor) -> Tensor:
            return torch.cat([free, mixture - free.sum(1, keepdim=True)], 1)

        def raised(free: Tensor, level: float, higher: float) -> Tensor:
            return free + math.sqrt(higher**2 - level**2) * noise_like(free, generator)

        growth = 1 + min(self.churn / len(self.levels), math.sqrt(2) - 1)
        x = self.levels[0] * noise_like(mixture.repeat(1, len(self.sources) - 1, 1), generator)
        steps = list(zip(self.levels, [*self.levels[1:], 0.0], strict=True))
        for level, lower in track(steps, "ISDM"):
            for repeat in range(self.corrections + 1):
                if repeat:
                    x = raised(x, lower, level)
                churned = growth * level
                sources = completed(raised(x, level, churned))
                slopes = (sources - self._denoise(sources, churned)) / churned
                x = sources[:, :-1] + (lower - churned) * (slopes[:, :-1] - slopes[:, -1:])
        return completed(x)

    @within_memory
    @torch.no_grad()
    def forward(self, mixture: Tensor, generator: torch.Generator | None = None) -> Tensor:
        length = mixture.shape[-1]
        padded = nn.functional.pad(mixture[:, None], (0, -length % self.hop))
        chain = self._isdm if self.method == "isdm" else self._renoise
        stems = chain(padded.repeat_interleave(self.chains, 0), generator)
        if not stems.abs().max() < 1e3 * (mixture.abs().max() + self.levels[0]):
            raise DivergenceError(
                "the diffusion chain diverged; use priors trained on the noise levels that it "
                "visits, or the langevin solver, which clips their scores"
            )
        return stems[..., :length].unflatten(0, (-1, self.chains)).mean(1)


def _common_grid(priors: Sequence[Score]) -> Stft:
    """Return the transform on which all the priors take a noise's variance."""
    grids = {prior.stft if isinstance(prior, ShapedDenoiser) else None for prior in priors}
    grid = grids.pop()
    if grid is None or grids:
        raise UserError(
            "shaped noise needs diffusion priors with one hop and one shortest window; "
            "set shaped to false"
        )
    return grid
