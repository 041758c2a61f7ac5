"""Training the FloWaveNet prior."""

from typing import Any, ClassVar, Literal

import torch

from lightning_modules.density import DensityModule, denoising_loss, spread_noise_levels
from lightning_modules.optimization.initialisation import start_shallow
from lightning_modules.training import Terms
from priorsep.audio.chunking import whole_hops
from priorsep.data import Batch
from priorsep.errors import UserError, check_range
from priorsep.models.flow import FlowPrior, FlowSettings
from priorsep.networks.wavenet import WaveNet


class FlowModule(DensityModule[FlowPrior]):
    """Maximum likelihood on solos with added Gaussian noise; the loss is in nats a sample.

    `latent_nll` leaves out the log-determinant, as the thesis's training curves do.

    Args:
        network: Size and noise levels.
        denoising_weight: Also minimise the log of the error of x̃ + σ²·score, with this weight.
            The likelihood hardly feels a rough score, and Langevin sampling feels nothing else.
            A step takes about twice as long.
        initialisation: Of the WaveNets' weights, unless `init_from` gives them. With `shallow`,
            each starts close to its first layer alone, and learns in fewer steps.
    """

    model_type = FlowPrior
    directions: ClassVar = {"latent_nll": "min", "denoising": "min"}
    second_order = "denoising_weight"
    network: FlowSettings

    def __init__(
        self,
        network: FlowSettings = FlowSettings(),
        denoising_weight: float = 0.0,
        initialisation: Literal["default", "shallow"] = "default",
        **kwargs: Any,
    ) -> None:
        super().__init__(network, **kwargs)
        check_range(0, 1e6, denoising_weight=denoising_weight)
        if denoising_weight and not self.network.noise_level:
            raise UserError("denoising_weight needs noise; set network.noise_level above 0")
        if initialisation != "default" and self.network.bank is not None:
            raise UserError(
                "initialisation is for WaveNets, and a flow with a bank has none; remove it"
            )
        self.denoising_weight = denoising_weight
        self.initialisation = initialisation

    def build(self) -> FlowPrior:
        model = super().build()
        if self.initialisation == "shallow":
            for network in model.modules():
                if isinstance(network, WaveNet):
                    start_shallow(network)
        return model

    def losses(self, batch: Batch) -> Terms:
        clean = whole_hops(batch["sources"], self.model.hop)
        noise_level = spread_noise_levels(clean, *self.model.noise_range)
        noise = torch.randn_like(clean)
        noisy = clean + noise_level[:, None, None] * noise
        denoising = bool(self.denoising_weight and self.model.noise_range[0])
        with torch.set_grad_enabled(denoising or torch.is_grad_enabled()):
            noisy.requires_grad_(denoising)
            latent, log_det = self.model.log_prob_terms(noisy, noise_level)
            log_prob = latent + log_det
            nll = -log_prob / clean.shape[-1]
            terms = {"loss": nll.mean(1)}
            for index, name in enumerate(self.model.sources):
                terms[f"nll/{name}"] = nll[:, index]
                terms[f"latent_nll/{name}"] = -latent[:, index] / clean.shape[-1]
            if denoising:
                (score,) = torch.autograd.grad(log_prob.sum(), noisy, create_graph=self.training)
                terms["denoising"] = denoising_loss(noise, noise_level, score).mean(1)
                terms["loss"] = terms["loss"] + self.denoising_weight * terms["denoising"]
        return terms
