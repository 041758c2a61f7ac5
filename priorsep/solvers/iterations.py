"""Update rules that join any denoiser to a measurement, one step at each noise level σ."""

import math
from collections.abc import Callable, Iterable, Sequence

import torch
from torch import Tensor

from priorsep.measurements import Projection
from priorsep.runtime.progress import track
from priorsep.runtime.seeding import Generators, noise_like

#: D(x, σ): the mean of the clean signal, given x with noise of level σ.
Denoiser = Callable[[Tensor, float], Tensor]


def admm(
    x: Tensor,
    denoise: Denoiser,
    project: Projection,
    levels: Iterable[float],
    relaxation: float = 1.0,
    finish: Projection | None = None,
) -> Tensor:
    """Run plug-and-play ADMM (Venkatakrishnan et al., 2013) from x.

    With a denoiser D, a projection P and a dual variable u that starts at 0, a step is

        z = D(x + u, σ),  x = P(z − u),  u = u + x − z.

    The dual remembers what the denoiser keeps removing, so that D no longer shrinks the result.
    With a `relaxation` above 1, z goes so many times as far from x, which converges faster.
    With `finish`, the result is that projection of the last output of D, and not x.
    """
    dual = torch.zeros_like(x)
    denoised = x
    for level in levels:
        denoised = denoise(x + dual, level)
        z = x.lerp(denoised, relaxation)
        x = project(z - dual)
        dual += x - z
    return finish(denoised) if finish else x


def renoise(
    x: Tensor,
    denoise: Denoiser,
    project: Projection,
    levels: Iterable[float],
    noise: Callable[[], Tensor] | None = None,
) -> Tensor:
    """Take Langevin steps of size σ² from x, among the signals that explain the recording:

        x = P(D(x + σ·(ε + ε′)/√2, σ)).

    `noise` draws ε, of x's shape, and ε′ is the last step's. Sharing it makes so large a step
    unbiased for Gaussians (Leimkuhler and Matthews, 2013). Without it, D and P only alternate.
    """
    held = noise() if noise else 0
    for level in levels:
        fresh = noise() if noise else 0
        x = project(denoise(x + level * math.sqrt(0.5) * (held + fresh), level))
        held = fresh
    return x


def isdm(
    mixture: Tensor,
    count: int,
    denoise: Denoiser,
    levels: Sequence[float],
    churn: float,
    corrections: int,
    generator: Generators,
) -> Tensor:
    """Map (batch, time) to (batch, `count`, time) by the Dirac sampler of Mariani et al. (2024).

    The last source is the mixture minus the others, which take Euler steps along their score minus
    its score. See https://arxiv.org/abs/2302.02257.
    """

    def completed(free: Tensor) -> Tensor:
        return torch.cat([free, mixture[:, None] - free.sum(1, keepdim=True)], 1)

    def raised(free: Tensor, level: float, higher: float) -> Tensor:
        return free + math.sqrt(higher**2 - level**2) * noise_like(free, generator)

    growth = 1 + min(churn / len(levels), math.sqrt(2) - 1)
    x = levels[0] * noise_like(mixture[:, None].repeat(1, count - 1, 1), generator)
    for level, lower in track(list(zip(levels, [*levels[1:], 0.0], strict=True)), "ISDM"):
        for repeat in range(corrections + 1):
            if repeat:
                x = raised(x, lower, level)
            churned = growth * level
            sources = completed(raised(x, level, churned))
            slopes = (sources - denoise(sources, churned)) / churned
            x = sources[:, :-1] + (lower - churned) * (slopes[:, :-1] - slopes[:, -1:])
    return completed(x)
