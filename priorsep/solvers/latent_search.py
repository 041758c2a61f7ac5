"""Separation by searching the latent spaces of spectrogram priors (Zhu et al., 2022)."""

from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from typing import Literal

import torch
from torch import Tensor

from priorsep.dsp.masks import apply_masks
from priorsep.errors import DivergenceError, UserError, check_choice, check_range
from priorsep.models.protocols import SpectrogramDecoder
from priorsep.runtime.precision import compute_dtype, no_autocast
from priorsep.runtime.progress import track
from priorsep.runtime.threads import side_by_side
from priorsep.settings import refuse_unused_arguments
from priorsep.solvers.base import Solver, as_submodules, check_models, expected_level
from priorsep.solvers.splitting import within_memory


def generalised_kl(target: Tensor, estimate: Tensor) -> Tensor:
    """Return x·log(x/y) − x + y for each bin."""
    return torch.xlogy(target, target / estimate) - target + estimate


class LatentSearch(Solver):
    """Moves each source's latent from zero, by Adam, until the magnitudes add up to the mixture's.

    It minimises KL(|X| ‖ Σᵢ fᵢ(zᵢ)) − γ Σᵢ log p(fᵢ(zᵢ)) (Zhu et al., 2022, eq. 6 and §III-C).

    References:
        Zhu et al. (2022), https://arxiv.org/abs/2204.09079

    Args:
        priors: Models that decode spectrograms with one STFT.
        steps: Iterations.
        lr: Adam's step.
        gamma: Weight of the priors' NLL for each bin. 0 is the paper's MLE; its MAP has 0.001.
        output: `mask` divides the mixture in the ratio of the decoded magnitudes. `phase` gives
            them the mixture's phase, as the paper does; those stems do not sum to the mixture.
        mask_power: Exponent of the magnitudes in the mask. 2 is a Wiener filter.
        chunk_seconds: Longest piece to separate at once.
        gain: Take the mixture times this, as the paper does with 1. Default: bring each chunk to
            the priors' training level.
    """

    def __init__(
        self,
        priors: Sequence[SpectrogramDecoder],
        steps: int = 200,
        lr: float = 0.01,
        gamma: float = 0.0,
        output: Literal["mask", "phase"] = "mask",
        mask_power: float = 1.0,
        chunk_seconds: float = 20.0,
        gain: float | None = None,
    ) -> None:
        sample_rate = check_models("latent_search", priors, SpectrogramDecoder)
        check_choice("output", output, ["mask", "phase"])
        check_range(0, 10**7, steps=steps, gamma=gamma)
        check_range(1e-12, 10**7, lr=lr)
        check_range(0.1, 10, mask_power=mask_power)
        if output == "phase":
            refuse_unused_arguments(LatentSearch, "with output phase", mask_power=mask_power)
        if len({prior.stft for prior in priors}) > 1:
            raise UserError("the models' STFTs differ; train them with one window and hop")
        sources = [name for prior in priors for name in prior.sources]
        super().__init__(sources, sample_rate, expected_level(priors))
        self.priors = as_submodules(priors)
        self.stft = priors[0].stft
        self.steps = steps
        self.lr = lr
        self.gamma = gamma
        check_range(1e-6, 1e6, gain=gain)
        self.gain = gain
        self.mask_power = mask_power
        self.chunk_seconds = chunk_seconds
        self.output = output
        self.exact_sum = output == "mask"

    def _decode(self, latents: Sequence[Tensor], frames: int) -> list[tuple[Tensor, Tensor]]:
        """Return each prior's (batch, source, bin, frame) magnitudes and its (batch,) NLL a bin."""

        def decode(index: int) -> tuple[Tensor, Tensor]:
            magnitude, log_prob = self.priors[index].decode(latents[index])
            return magnitude[..., :frames], -log_prob.sum(1) / magnitude[0, 0].numel()

        return side_by_side(decode, range(len(latents)), latents[0].device)

    def iterate(self, target: Tensor) -> Iterator[Tensor]:
        """Yield (batch, source, bin, frame) at the start and after each step. Needs gradients."""
        frames = target.shape[-1]
        shapes = [(len(target), *prior.latent_shape(frames)) for prior in self.priors]
        latents = [target.new_zeros(shape, requires_grad=True) for shape in shapes]
        optimizer = torch.optim.Adam(latents, self.lr, eps=1e-12, fused=target.is_cpu or None)

        def descend(job: tuple[Tensor, Tensor, Tensor, Tensor]) -> None:
            latent, magnitude, nll, slope = job
            loss = (magnitude * slope).sum()
            (loss + self.gamma * nll.sum() if self.gamma else loss).backward(inputs=[latent])

        while True:
            decoded = self._decode(latents, frames)
            magnitudes = torch.cat([magnitude.detach() for magnitude, _ in decoded], 1)
            yield magnitudes
            total = magnitudes.sum(1).requires_grad_()
            loss = generalised_kl(target + 1e-12, total).mean((1, 2)).sum()
            slope = torch.autograd.grad(loss, total)[0][:, None]
            optimizer.zero_grad()
            jobs = [(latent, *parts, slope) for latent, parts in zip(latents, decoded, strict=True)]
            side_by_side(descend, jobs, target.device)
            optimizer.step()

    def search(self, target: Tensor) -> Tensor:
        """Explain (batch, bin, frame) magnitudes as (batch, source, bin, frame)."""
        # No loss scaling guards these gradients, and float16 would lose the small ones.
        precision = no_autocast(target) if compute_dtype(target) == torch.float16 else nullcontext()
        with torch.inference_mode(False), torch.enable_grad(), precision:
            iterates = self.iterate(target.clone())
            for _ in track(range(self.steps), "Latent search"):
                next(iterates)
            return next(iterates)

    @within_memory
    @torch.no_grad()
    def forward(self, mixture: Tensor, generator: torch.Generator | None = None) -> Tensor:
        spectrum = self.stft(mixture)
        magnitudes = self.search(spectrum.abs())
        if not magnitudes.isfinite().all():
            raise DivergenceError("the latent search diverged; lower the solver's lr")
        if self.output == "mask":
            return apply_masks(mixture, magnitudes**self.mask_power, self.stft)
        return self.stft.inverse(magnitudes * spectrum.sgn()[:, None], mixture.shape[-1])
