"""What stands in for −log p in the ELBO, under a diffusion prior.

Such a prior's denoising error, summed over noise levels, bounds its negative log-likelihood. As in
Mardani et al. (2024), the gradient does not pass through the denoiser. It then follows the score,
and the encoder cannot learn to exploit the denoiser's flaws.
"""

from collections.abc import Sequence

import torch
from torch import Tensor

from lightning_modules.density import spread_noise_levels
from lightning_modules.diffusion import ENVELOPE_FLOOR, weighted_error
from priorsep.audio.chunking import whole_hops
from priorsep.dsp.envelope import envelope, power_density, shaped
from priorsep.models.diffusion import DiffusionPrior

NOISE_RANGE = (0.5, 1.6)  # Against an equal share of the mixture. Here the sources are told apart.
TEMPERATURE = 0.2  # The share of the stated noise that is added.


def denoising_bound(priors: Sequence[DiffusionPrior], sources: Tensor, shares: Tensor) -> Tensor:
    """Return the (batch,) error with which the priors denoise their (batch, source, time) signals.

    `shares` is what each source would be if all had the same part in the mixture. The noise
    follows its spectrogram.
    """
    gain = spread_noise_levels(sources, *NOISE_RANGE).square()[:, None, None]
    errors = []
    for prior, source, share in zip(priors, sources.unbind(1), shares.unbind(1), strict=True):
        source = whole_hops(source, prior.hop)
        with torch.no_grad():
            outline = envelope(power_density(whole_hops(share, prior.hop), prior.stft))
            variance = gain * (outline + ENVELOPE_FLOOR / 4 * prior.level.square())
            noise = shaped(torch.randn_like(source), TEMPERATURE * variance, prior.stft)
            clean = prior.denoise_shaped((source + noise)[:, None], variance)[:, 0]
        errors.append(weighted_error(source - clean, variance, prior.stft))
    return torch.stack(errors).sum(0)
