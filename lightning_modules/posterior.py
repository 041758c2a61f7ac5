"""Training the posterior encoder: by the ELBO under frozen priors, or supervised on remixes."""

import functools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, cast

import torch
from torch import Tensor, nn

from lightning_modules.callbacks.plain_state import rebuild_settings
from lightning_modules.diffusion import denoising_bound
from lightning_modules.scoring import Scoring
from lightning_modules.scoring.evaluation import SeparationTest
from lightning_modules.training import Terms, TrainedModule
from priorsep import storage
from priorsep.audio.chunking import whole_hops
from priorsep.data import Batch
from priorsep.errors import UserError, check_range
from priorsep.metrics.separation import relative_error_db, si_sdr
from priorsep.models import SourceModel
from priorsep.models.diffusion import DiffusionPrior
from priorsep.models.posterior import PosteriorEncoder, PosteriorSettings
from priorsep.models.protocols import Density, ShapedDenoiser
from priorsep.networks.flow_layers import normal_log_prob
from priorsep.networks.truncated_normal import TruncatedNormal
from priorsep.separator import Separator
from priorsep.settings import refuse_unused, refuse_unused_arguments
from priorsep.solvers import Encoder
from priorsep.solvers.base import check_models


@dataclass(frozen=True)
class Elbo:
    """Settings of the ELBO.

    Args:
        mixture_noise: Standard deviation of the Gaussian likelihood of the mixture.
        noise_level: The σ at which noise-conditioned priors are evaluated.
        start_factor: Both start this many times higher and fall geometrically.
        anneal_steps: Length of that fall.
        kl_warmup_steps: The KL term's weight rises from 0 to 1 over these steps.
    """

    mixture_noise: float = 0.05
    noise_level: float = 0.0
    start_factor: float = 1.0
    anneal_steps: int = 1
    kl_warmup_steps: int = 0

    def __post_init__(self) -> None:
        check_range(1e-6, 1e3, mixture_noise=self.mixture_noise, start_factor=self.start_factor)
        check_range(1, math.inf, anneal_steps=self.anneal_steps)
        check_range(0, math.inf, noise_level=self.noise_level, kl_warmup_steps=self.kl_warmup_steps)
        if self.start_factor == 1:
            refuse_unused(self, "when start_factor is 1", "anneal_steps")
        elif self.anneal_steps == 1:
            refuse_unused(self, "when anneal_steps is 1", "start_factor")


@dataclass(frozen=True)
class Remix:
    """Settings of the remix loss: the error's power against the mixture's, in dB.

    Args:
        per_source: Take each source's error in dB before the mean, so that an easy or an absent
            source counts as much as a hard one.
        treble_weight: Weight of the same loss on first differences, which rise 6 dB an octave.
            Without it, cymbals and sibilants have too little power to be learned.
    """

    per_source: bool = False
    treble_weight: float = 0.0

    def __post_init__(self) -> None:
        check_range(0, 100, treble_weight=self.treble_weight)

    def _error_db(self, error: Tensor, mixture: Tensor) -> Tensor:
        power = error.flatten(2).square().mean(2)
        if not self.per_source:
            power = power.mean(1, keepdim=True)
        return relative_error_db(power, mixture.flatten(1).square().mean(1, keepdim=True)).mean(1)

    def loss(self, error: Tensor, mixture: Tensor) -> Tensor:
        """Map a (batch, source, …, time) error and a (batch, …, time) mixture to (batch,) dB."""
        loss = self._error_db(error, mixture)
        if self.treble_weight:
            loss = loss + self.treble_weight * self._error_db(error.diff(), mixture.diff())
        return loss


def _pooled(error: Tensor, summed: Tensor) -> Tensor:
    """Give the (batch, source) that are `summed` the mean of their (…, channel, time) errors."""
    marks = summed[:, :, None, None]
    mean = (error * marks).sum(1, keepdim=True) / marks.sum(1, keepdim=True).clamp(min=1)
    return torch.where(marks, mean, error)


class PosteriorModule(SeparationTest, TrainedModule[PosteriorEncoder]):
    """Trains q(sources | mixture).

    Args:
        network: Objective, backbone and size.
        priors: For `elbo`, models that cover the sources: all with a density, or all diffusion
            priors. Checkpoints keep a copy, so the files may move afterwards.
        elbo: Its settings.
        scoring: What `test` reports.
        remix: Settings of that objective.
    """

    model_type = PosteriorEncoder
    directions: ClassVar = {"mixture_nll": "min"}
    start_only = ("init_from", "priors")
    needs_float64 = True
    network: PosteriorSettings
    priors: nn.ModuleList

    def __init__(
        self,
        network: PosteriorSettings = PosteriorSettings(),
        priors: list[str] | None = None,
        elbo: Elbo = Elbo(),
        scoring: Scoring = Scoring(),
        remix: Remix = Remix(),
        **kwargs: Any,
    ) -> None:
        super().__init__(network, **kwargs)
        self.prior_paths = priors or []
        self.elbo = elbo
        self.scoring = scoring
        self.remix = remix
        rebuild_settings(self)
        refuse = functools.partial(refuse_unused_arguments, PosteriorModule)
        if self.network.objective == "remix":
            refuse("with the remix objective", priors=priors or None, elbo=self.elbo)
        else:
            refuse("with the elbo objective", remix=self.remix)

    @property
    def _densities(self) -> Sequence[Density]:
        return cast(Sequence[Density], self.priors)

    @property
    def _denoisers(self) -> Sequence[DiffusionPrior]:
        """The priors, if all of them are diffusion priors."""
        found = [prior for prior in self.priors if isinstance(prior, DiffusionPrior)]
        return found if len(found) == len(self.priors) else []

    def _check_priors(self) -> int:
        """Return their rate in Hz."""
        if not self._denoisers:
            rate = check_models("posterior", self._densities, Density)
            if all(prior.noise_range[0] == prior.noise_range[1] for prior in self._densities):
                refuse_unused(self.elbo, "on priors of a single noise level", "noise_level")
            return rate
        refuse_unused(self.elbo, "on diffusion priors", "noise_level")
        if not all(prior.settings.shaped_share for prior in self._denoisers):
            raise UserError("the elbo needs diffusion priors with a shaped_share above 0")
        return check_models("posterior", self._denoisers, ShapedDenoiser)

    @property
    def trains_in_stereo(self) -> bool:
        """Whether it takes batches of two channels."""
        return self.network.objective == "remix"

    @property
    def takes_sums(self) -> bool:
        """Whether it learns from examples in which some sources are known only as a sum."""
        return self.network.objective == "remix"

    def _follow_the_data(self) -> None:
        """Settle `network.stereo`, if it is open."""
        is_stereo = getattr(self.data, "channels", 1) == 2
        network = self.network
        if network.stereo is None and network.backbone == "stft" and is_stereo:
            self.network = replace(network, stereo=self.trains_in_stereo or None)
        elif network.stereo and not is_stereo:
            raise UserError("network.stereo needs stereo to train on; set data.channels to 2")

    def _check_restored(self, stage: str) -> None:
        if stage == "fit":
            self._follow_the_data()
        super()._check_restored(stage)

    def model_sources(self) -> list[str]:
        names = [name for prior in self._densities for name in prior.sources]
        return names or super().model_sources()

    def _has_references(self) -> bool:
        return bool(self.data.training_sources == list(self.model.sources))

    def build(self) -> PosteriorEncoder:
        self._follow_the_data()
        self.priors = nn.ModuleList()
        if self.network.objective == "remix":
            model = super().build()
        else:
            if not self.prior_paths:
                raise UserError("the elbo objective needs priors; set model.priors to their files")
            self.priors.extend(storage.load_model(path).freeze() for path in self.prior_paths)
            rate = self._check_priors()
            if rate != self.data.sample_rate:
                raise UserError(f"the priors are at {rate} Hz; set data.sample_rate to that")
            model = PosteriorEncoder(self.model_sources(), rate, self.network)
            model.level.copy_(torch.cat([prior.level for prior in self._densities]))
        model.weights.copy_(torch.tensor(self.data.weights(model.sources)))
        return model

    def _start_from(self, path: str) -> None:
        """Keep the mixing weights, which are those of this run's data."""
        weights = self.model.weights.clone()
        super()._start_from(path)
        self.model.weights.copy_(weights)

    def setup(self, stage: str) -> None:
        super().setup(stage)
        if self.priors and self.data.source is None:
            self.select_data()

    def restore(self, checkpoint: Mapping[str, Any]) -> None:
        super().restore(checkpoint)
        self.priors = nn.ModuleList(
            storage.build_model(header, storage.weights_under(checkpoint, f"priors.{i}.")).freeze()
            for i, header in enumerate(checkpoint["priors"])
        )

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        super().on_save_checkpoint(checkpoint)
        checkpoint["priors"] = [storage.describe(cast(SourceModel, prior)) for prior in self.priors]

    @torch.compiler.disable  # As numbers, they would be compiled in anew at every step.
    def _annealing(self) -> tuple[Tensor, Tensor]:
        """Return this step's factor on both σ and weight of the KL term, as CPU scalars."""
        settings = self.elbo
        step = self.global_step if self.training else math.inf
        factor = settings.start_factor ** max(0.0, 1 - step / settings.anneal_steps)
        weight = min(1.0, (step + 1) / (settings.kl_warmup_steps + 1))
        return torch.tensor(factor, device="cpu"), torch.tensor(weight, device="cpu")

    def _prior_nll(self, sources: Tensor, factor: Tensor) -> Tensor:
        """Map (batch, source, time) to (batch,) −log p, in nats a sample."""
        noise_level = sources.new_full((len(sources),), self.elbo.noise_level) * factor
        parts = sources.split([len(prior.sources) for prior in self._densities], 1)
        nll = torch.zeros_like(noise_level)
        for prior, part in zip(self._densities, parts, strict=True):
            part = whole_hops(part, prior.hop)
            nll = nll - prior.log_prob(part, noise_level).sum(1) / part.shape[-1]
        return nll

    def _negative_elbo(self, mixture: Tensor, loc: Tensor, scale: Tensor) -> Terms:
        """KL(q ‖ priors) − log N(mixture; Σ w·s, σ²), in nats a sample, from one draw of s."""
        settings = self.elbo
        factor, weight = self._annealing()
        posterior = TruncatedNormal(loc, scale)
        sources = posterior.rsample()
        if denoisers := self._denoisers:  # They add their own noise to q's centre.
            shares = mixture[:, None] / (len(denoisers) * self.model.weights[:, None])
            nll = denoising_bound(denoisers, loc, shares)
        else:
            nll = self._prior_nll(sources, factor)
        kl = nll - posterior.entropy().mean(2).sum(1)
        deviation = settings.mixture_noise * factor
        residual = (mixture - (self.model.weights[:, None] * sources).sum(1)) / deviation
        mixture_nll = deviation.log() - normal_log_prob(residual).mean(1)
        return {"loss": mixture_nll + weight * kl, "kl": kl, "mixture_nll": mixture_nll}

    def _separated(self, mixture: Tensor) -> Tensor:
        """Map (batch, channel, time) to (batch, source, channel, time)."""
        if mixture.shape[1] == 2:
            return self.model.separate_stereo(mixture)
        return self.model.separate(mixture[:, 0])[:, :, None]

    def losses(self, batch: Batch) -> Terms:
        model = self.model
        # With an axis of channels, also in mono.
        mixture = batch["mixture"].reshape(len(batch["mixture"]), -1, batch["mixture"].shape[-1])
        references = batch["sources"].reshape(len(mixture), -1, *mixture.shape[1:])
        if model.settings.objective == "elbo":
            loc, scale = model(mixture[:, 0])
            terms = self._negative_elbo(mixture[:, 0], loc, scale)
            stems = loc[:, :, None]
        else:
            stems = self._separated(mixture)
            error = stems - model.weights[:, None, None] * references
            if "summed" in batch:
                error = _pooled(error, batch["summed"])
            terms = {"loss": self.remix.loss(error, mixture)}
        if not self.training and self._has_references():
            gain = si_sdr(stems, references) - si_sdr(mixture[:, None], references)
            terms["si_sdri"] = gain.mean(1)
        return terms

    def current_separator(self) -> Separator:
        return Separator(Encoder([self.model]), self.device)
