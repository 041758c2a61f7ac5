"""Drawing waveforms from a prior by its score alone."""

import torch
from torch import Tensor

from priorsep.errors import UserError
from priorsep.models.protocols import Named, Sampler, Score
from priorsep.runtime.progress import track


def _score_one_by_one(prior: Score, waveform: Tensor, level: Tensor) -> Tensor:
    return torch.cat([prior.score(x, level) for x in waveform.split(1)])


def denoise(prior: Score, waveform: Tensor) -> Tensor:
    """Remove the lowest noise level from (batch, source, time), by Tweedie's x̃ + σ²·score."""
    level = waveform.new_full((1,), prior.noise_range[0])
    return waveform + level**2 * _score_one_by_one(prior, waveform, level)


def descend(prior: Score, noise: Tensor, steps: int = 64) -> Tensor:
    """Turn (batch, source, time) unit noise into samples at the lowest noise level.

    It follows dx/dσ = −σ·score down from the highest level, which keeps x distributed as
    p(x | σ) (the probability flow of Song et al., 2021).
    """
    low, high = prior.noise_range
    levels = high * (low / high) ** torch.linspace(0, 1, steps + 1, device=noise.device)
    waveform = noise * (prior.level.square()[:, None] + high**2).sqrt()
    for step in track(range(steps), "Sampling"):
        level, lower = levels[step : step + 2].split(1)
        waveform = waveform + (level - lower) * level * _score_one_by_one(prior, waveform, level)
    return waveform


def sample_by_score(
    prior: Score, count: int, length: int, temperature: float, generator: torch.Generator | None
) -> Tensor:
    """Draw (count, source, length) waveforms, and remove the lowest level's noise from them."""
    low, high = prior.noise_range
    if not 0 < low < high:
        raise UserError(
            f"its noise_range is {prior.noise_range}, and sampling by the score needs a range of "
            "levels above 0; train it on one, or give the class a sample method"
        )
    shape = (count, len(prior.sources), length + -length % prior.hop)
    noise = torch.randn(shape, device=prior.level.device, generator=generator)
    return denoise(prior, descend(prior, temperature * noise))[..., :length]


def draw_samples(
    model: Named, count: int, length: int, temperature: float, generator: torch.Generator | None
) -> Tensor:
    """Draw (count, source, length) waveforms by the model's own sampler, or else by its score."""
    if isinstance(model, Sampler):
        return model.sample(count, length, temperature, generator)
    if isinstance(model, Score):
        return sample_by_score(model, count, length, temperature, generator)
    family = getattr(model, "family", type(model).__name__)
    raise UserError(f"a {family} model is not a prior of audio; give one with a sampler or a score")
