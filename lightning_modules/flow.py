"""Training the FloWaveNet prior."""

from typing import Any

import torch

from lightning_modules.density import DensityModule, spread_noise_levels
from lightning_modules.evaluation import Batch
from lightning_modules.training import Terms
from priorsep.audio.chunking import whole_hops
from priorsep.models.flow import FlowPrior, FlowSettings


class FlowModule(DensityModule):
    """Maximum likelihood on solos with added Gaussian noise; the loss is in nats a sample.

    Args:
        network: Size and noise levels.
    """

    model_type = FlowPrior

    def __init__(self, network: FlowSettings = FlowSettings(), **kwargs: Any) -> None:
        super().__init__(network, **kwargs)

    def losses(self, batch: Batch) -> Terms:
        clean = whole_hops(batch["sources"], self.model.hop)
        noise_level = spread_noise_levels(clean, *self.model.noise_range)
        noisy = clean + noise_level[:, None, None] * torch.randn_like(clean)
        nll = -self.model.log_prob(noisy, noise_level) / clean.shape[-1]
        by_source = {f"nll/{name}": nll[:, i] for i, name in enumerate(self.model.sources)}
        return {"loss": nll.mean(1)} | by_source
