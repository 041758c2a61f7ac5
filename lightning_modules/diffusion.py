"""Training a diffusion prior."""

import math
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor, nn

from lightning_modules.density import spread_noise_levels
from lightning_modules.training import Terms, TrainedModule
from priorsep.audio.chunking import whole_hops
from priorsep.data import Batch
from priorsep.dsp.envelope import envelope, power_density, shaped_noise
from priorsep.dsp.stft import Stft
from priorsep.models.diffusion import DiffusionPrior, DiffusionSettings

SHAPED_DB = (-22.0, 4.0)  # The range of a shaped noise's level, against its envelope.
ENVELOPE_FLOOR = 1e-3  # Of the source's usual power.
RIPPLE_DB = 7.5  # Standard deviation of a random gain at the knots of a coarse grid.
RIPPLE_FRAMES = 16
RIPPLE_KNOTS = 8
#: In an uneven example, the source's level against the other sound. Under `ABSENT_DB` it is muted.
BALANCE_DB = (-35.0, 25.0)
ABSENT_DB = -26.0
ERROR_FLOOR = 0.003  # Of the noise's power, so that silent examples do not take over.
BOUND_NOISE = (0.5, 1.6)  # Against an equal share of the mixture. Here sources are told apart.
BOUND_TEMPERATURE = 0.2  # The share of the stated noise that is added.


def _spread(like: Tensor) -> Tensor:
    """Draw a uniform number for each example, stratified over the batch to steady the loss."""
    strata = torch.randperm(len(like), device=like.device)
    return (strata + torch.rand(len(like), device=like.device)) / len(like)


def _ripple(like: Tensor) -> Tensor:
    """Draw smooth gains on the power for (batch, frame, bin), with more knots at low bins."""
    count, frames, bins = like.shape
    knots = torch.randn(count, 1, frames // RIPPLE_FRAMES + 2, RIPPLE_KNOTS, device=like.device)
    fine = nn.functional.interpolate(knots, (frames, bins), mode="bilinear", align_corners=True)
    places = torch.linspace(0, 32, bins, device=like.device).log1p() / math.log1p(32)
    return 10 ** (RIPPLE_DB / 10 * fine[:, 0, :, (places * (bins - 1)).long()].float())


def weighted_error(error: Tensor, variance: Tensor, stft: Stft) -> Tensor:
    """Return the (batch,) power of a (batch, time) error against the (batch, frame, bin) noise's.

    Each bin is weighted halfway, on a log scale, towards its own noise.
    """
    deviation = variance.sqrt()
    return (power_density(error, stft) / deviation).mean((1, 2)) / deviation.mean((1, 2))


class DiffusionModule(TrainedModule[DiffusionPrior]):
    """Learns to remove Gaussian noise from one source's solos.

    The noise is white, or follows the smoothed spectrogram of the solo and of another solo of the
    same source. The network is told its variance. The loss is the log of the squared error in
    units of the noise.

    Args:
        network: Size, windows and noise.
    """

    model_type = DiffusionPrior

    def __init__(self, network: DiffusionSettings = DiffusionSettings(), **kwargs: Any) -> None:
        super().__init__(network, **kwargs)

    def _example(self, solos: Tensor) -> tuple[Tensor, Tensor]:
        """Return (batch, time) solos at new levels, and a noise's (batch, frame, bin) variance."""
        model = self.model
        settings = model.settings
        position = _spread(solos)
        white_range = settings.max_noise_db - settings.min_noise_db
        white_db = settings.min_noise_db + position**settings.white_skew * white_range
        white = model.white_variance(model.level * 10 ** (white_db / 20), solos.shape[-1])
        power = power_density(solos, model.stft)
        other = _ripple(power) * power.roll(1, 0)
        is_shaped = _spread(solos) < settings.shaped_share
        if settings.uneven_share:
            is_uneven = is_shaped & (_spread(solos) < settings.uneven_share)
            balance_db = is_uneven * torch.empty_like(position).uniform_(*BALANCE_DB)
            own = (balance_db > ABSENT_DB) * 10 ** (balance_db.clamp(max=0) / 20)
            solos = (own[:, None] * solos).to(solos.dtype)
            power = own[:, None, None].square() * power
            other = 10 ** (-balance_db.clamp(min=0)[:, None, None] / 10) * other
        shape = envelope(power + other) + ENVELOPE_FLOOR * model.level.square()
        gain = 10 ** ((SHAPED_DB[0] + position * (SHAPED_DB[1] - SHAPED_DB[0])) / 10)
        return solos, torch.where(is_shaped[:, None, None], gain[:, None, None] * shape, white)

    def losses(self, batch: Batch) -> Terms:
        model = self.model
        solos, variance = self._example(whole_hops(batch["sources"][:, 0], model.hop))
        noisy = solos + shaped_noise(torch.randn_like(solos), variance, model.stft)
        clean = model.denoise_shaped(noisy[:, None], variance)[:, 0]
        return {"loss": (weighted_error(clean - solos, variance, model.stft) + ERROR_FLOOR).log()}


def denoising_bound(priors: Sequence[DiffusionPrior], sources: Tensor, shares: Tensor) -> Tensor:
    """Return the (batch,) error with which the priors denoise their (batch, source, time) signals.

    Summed over noise levels, that bounds their negative log-likelihood, and so stands in for −log p
    in the ELBO. As in Mardani et al. (2024), the gradient does not pass through the denoiser. It
    then follows the score, and an encoder cannot learn to exploit the denoiser's flaws.

    `shares` is what each source would be if all had the same part in the mixture. The noise
    follows its spectrogram.
    """
    gain = spread_noise_levels(sources, *BOUND_NOISE).square()[:, None, None]
    errors = []
    for prior, source, share in zip(priors, sources.unbind(1), shares.unbind(1), strict=True):
        source = whole_hops(source, prior.hop)
        with torch.no_grad():
            outline = envelope(power_density(whole_hops(share, prior.hop), prior.stft))
            variance = gain * (outline + ENVELOPE_FLOOR / 4 * prior.level.square())
            noise = shaped_noise(torch.randn_like(source), BOUND_TEMPERATURE * variance, prior.stft)
            clean = prior.denoise_shaped((source + noise)[:, None], variance)[:, 0]
        errors.append(weighted_error(source - clean, variance, prior.stft))
    return torch.stack(errors).sum(0)
