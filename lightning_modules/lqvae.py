"""Training the LQ-VAE."""

from typing import Any, ClassVar

import torch
from torch import Tensor

from lightning_modules.internals import attached_trainer
from lightning_modules.training import Terms, TrainedModule
from priorsep.audio.chunking import whole_hops
from priorsep.data import Batch
from priorsep.dsp.stft import Stft
from priorsep.errors import UserError, check_range
from priorsep.metrics.separation import sdr
from priorsep.models.lqvae import Lqvae, LqvaeSettings

RESOLUTIONS = (Stft(1200, 240), Stft(600, 120), Stft(240, 50))
PEAK_SAMPLES = 2048  # Of an example, over which the L∞ loss is a mean (Dhariwal et al., 2020).


def spectral_error(estimate: Tensor, target: Tensor) -> Tensor:
    """Map two (batch, time) signals to the (batch,) RMS error of their magnitudes."""
    errors = [
        ((stft(estimate).abs() - stft(target).abs()).square().mean((1, 2)) / (0.375 * stft.window))
        for stft in RESOLUTIONS
    ]
    return (torch.stack(errors) + 1e-12).sqrt().mean(0)


class LqvaeModule(TrainedModule[Lqvae]):
    """Trains one codec on the solos of all sources, and on the means of pairs of them.

    Args:
        network: Size and codebook.
        commitment: β, the weight of the commitment loss.
        linearisation: Weight of the post-quantisation linearisation loss. 0 is a plain VQ-VAE.
        spectral: Weight of the multi-resolution magnitude loss.
        mixtures: Also reconstruct the means, which keeps codes in use for them.
        peak: Weight of the L∞ loss, the mean of an example's largest squared errors.
        latent_means: The codebook also learns from the vectors of the means, and from the means of
            the solos' codes. Those have a commitment loss too.
    """

    model_type = Lqvae
    directions: ClassVar = {
        "reconstruction": "min",
        "commitment": "min",
        "codebook": "min",
        "linearisation": "min",
        "nonlinearity": "min",
        "spectral": "min",
        "peak": "min",
        "linear_match": "max",
        "code_perplexity": "max",
        "codes_in_use": "max",
    }
    needs_float64 = True
    float32_only = "codebooks are searched in float32"
    # All ranks keep the same ring, so DDP need not broadcast it at each step.
    _ddp_params_and_buffers_to_ignore = ("model.triples",)

    def __init__(
        self,
        network: LqvaeSettings = LqvaeSettings(),
        commitment: float = 1.0,
        linearisation: float = 1.0,
        spectral: float = 0.0,
        mixtures: bool = True,
        peak: float = 0.0,
        latent_means: bool = False,
        **kwargs: Any,
    ) -> None:
        super().__init__(network, **kwargs)
        self.weights = {
            "commitment": commitment,
            "linearisation": linearisation,
            "spectral": spectral,
            "peak": peak,
        }
        check_range(0, 1e6, **self.weights)
        self.mixtures = mixtures
        self.latent_means = latent_means

    def _least_batch_size(self) -> int | None:
        """The ranks must count equally many tokens, also where their batch sizes differ."""
        split = attached_trainer(self) and getattr(self.data, "batch_split", None)
        return split.size // split.members if split else None

    def losses(self, batch: Batch) -> Terms:
        codebook = self.model.codebook
        solos = whole_hops(batch["sources"], self.model.hop)
        count, sources = solos.shape[:2]
        if sources < 2:
            raise UserError("a codec learns from two or more sources; leave data.source out")
        # Each example gives one pair of different sources, and their mean.
        chosen = torch.rand(count, sources, device=solos.device).argsort(1)[:, :2]
        first, second = solos.take_along_dim(chosen[..., None], 1).unbind(1)
        audio = torch.cat([first, second, (first + second) / 2])
        vectors = self.model.embed(audio)
        used = slice(None if self.mixtures else 2 * count)
        if self.training:
            codebook.initialise(vectors[used])
        quantised, tokens = codebook(vectors)
        one, other, of_mean = quantised.chunk(3)
        means = (one + other) / 2
        mean_of, predicted = codebook(means)
        learned = vectors[used]
        nearest = tokens[used]
        if self.latent_means:
            learned = torch.cat([vectors, means])
            nearest = torch.cat([tokens, predicted])
        rendered = self.model.render(quantised[used])
        level = self.model.level.mean()
        squared = ((rendered - audio[used]) / level).square()
        errors = {
            "reconstruction": squared.mean(1),
            "commitment": (vectors - quantised.detach())[used].square().mean((1, 2)),
            "linearisation": (of_mean - mean_of).square().mean((1, 2)),
        }
        if self.latent_means:
            distances = (means - mean_of.detach()).square().mean((1, 2))
            errors["commitment"] = errors["commitment"].view(-1, count) + distances
        if codebook.decay is None:
            codes = torch.nn.functional.embedding(nearest, codebook.codes)
            errors["codebook"] = (learned.detach() - codes).square().mean((1, 2))
        if self.weights["peak"]:
            errors["peak"] = squared.topk(min(PEAK_SAMPLES, squared.shape[1])).values.mean(1)
        if self.weights["spectral"]:
            errors["spectral"] = spectral_error(rendered / level, audio[used] / level)
        terms = {name: error.view(-1, count).mean(0) for name, error in errors.items()}
        terms["loss"] = torch.stack([self.weights.get(k, 1.0) * v for k, v in terms.items()]).sum(0)
        if self.training:
            codebook.update(learned.detach(), nearest)
            counted = tokens.view(3, count, -1)[:, : self._least_batch_size()]
            self.model.remember(counted.flatten(1).T)
        solo_sdr = sdr(rendered.detach()[: 2 * count, None], audio[: 2 * count, None])
        parts = vectors.detach().chunk(3)
        return terms | {
            "nonlinearity": (parts[2] - (parts[0] + parts[1]) / 2).square().mean((1, 2)),
            "sdr": solo_sdr.view(2, count).mean(0).float(),
            "linear_match": (predicted == tokens[2 * count :]).float().mean(1),
            "code_perplexity": codebook.perplexity(),
            "codes_in_use": (codebook.counts > 0.05 * codebook.counts.mean()).float().sum(),
        }

    @torch.no_grad()
    def examples(self, batch: Batch) -> dict[str, Tensor]:
        solos = batch["sources"][0]
        names = self.model.sources
        decoded = self.model.decode(self.model.encode(solos))[:, : solos.shape[-1]]
        keys = [*names, *(f"{name}-decoded" for name in names)]
        return dict(zip(keys, torch.cat([solos, decoded]), strict=True))
