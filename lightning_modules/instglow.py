"""Training InstGlow."""

from typing import Any

import torch

from lightning_modules.density import DensityModule
from lightning_modules.training import Terms
from priorsep.data import Batch
from priorsep.models.instglow import InstGlow, InstGlowSettings


class InstGlowModule(DensityModule[InstGlow]):
    """Maximum likelihood on the spectrograms of dithered solos; the loss is in nats a bin.

    Args:
        network: Features and size.
    """

    model_type = InstGlow
    needs_float64 = True

    def __init__(self, network: InstGlowSettings = InstGlowSettings(), **kwargs: Any) -> None:
        super().__init__(network, **kwargs)

    def losses(self, batch: Batch) -> Terms:
        solos = batch["sources"]
        features = self.model.features(solos + self.model.settings.dither * torch.randn_like(solos))
        return {"loss": -self.model.feature_log_prob(features).mean(1) / features[0, 0].numel()}
