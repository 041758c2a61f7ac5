"""Training a contrastive source model."""

from dataclasses import replace
from typing import Any, ClassVar

import torch
from torch import Tensor, nn

from lightning_modules.training import Terms, TrainedModule
from priorsep.data import Batch
from priorsep.errors import check_range
from priorsep.metrics.separation import relative_error_db
from priorsep.models.contrastive import BackgroundRequest, ContrastiveModel, ContrastiveSettings
from priorsep.solvers import Softmax


class ContrastiveModule(TrainedModule[ContrastiveModel]):
    """Learns to mask one source out of its sum with a background, generated or real.

    The loss is the masked spectrum's error in dB, plus the mask's cross-entropy against the
    source's share of the power. The error alone would leave large logits uncalibrated, and the
    softmax compares exactly those.

    Args:
        network: Size and windows.
        cross_entropy_weight: Weight of the second term.
    """

    model_type = ContrastiveModel
    directions: ClassVar = {"error_db": "min", "cross_entropy": "min"}

    def __init__(
        self,
        network: ContrastiveSettings = ContrastiveSettings(),
        cross_entropy_weight: float = 10.0,
        **kwargs: Any,
    ) -> None:
        super().__init__(network, **kwargs)
        check_range(0, 1e6, cross_entropy_weight=cross_entropy_weight)
        self.cross_entropy_weight = cross_entropy_weight

    def setup(self, stage: str) -> None:
        super().setup(stage)
        settings = self.model.settings
        background = BackgroundRequest(
            settings.background, tuple(settings.against), settings.generated_share
        )
        self.data_request = replace(self.data_request, content=background)

    def _parts(self, batch: Batch) -> Tensor:
        """Return (batch, 2, time): the solo, and the background at the solos' usual level."""
        return torch.stack([batch["sources"][:, 0], self.model.level * batch["background"]], 1)

    def losses(self, batch: Batch) -> Terms:
        parts = self._parts(batch)
        errors = []
        entropies = []
        learned = self.model.learned_logits(parts.sum(1))
        for stft, logits in zip(self.model.stfts, learned, strict=True):
            source, background = stft(parts)[..., : logits.shape[1], :].unbind(1)
            own, other, cross = (
                (a * b.conj()).real
                for a, b in ((source, source), (background, background), (source, background))
            )
            mask = logits.sigmoid()
            error = (1 - mask) * ((1 - mask) * own - 2 * mask * cross) + mask.square() * other
            power = own + other + 1e-12
            errors.append(relative_error_db(error.mean((1, 2)), power.mean((1, 2))))
            weight = power.sqrt()
            entropy = nn.functional.binary_cross_entropy_with_logits(
                logits, own / power, weight, reduction="none"
            )
            entropies.append(entropy.sum((1, 2)) / weight.sum((1, 2)))
        error = torch.stack(errors).mean(0)
        entropy = torch.stack(entropies).mean(0)
        loss = error + self.cross_entropy_weight * entropy
        return {"loss": loss, "error_db": error, "cross_entropy": entropy}

    def predict_step(self, batch: Batch) -> None:
        super().predict_step(self.own_sources(batch))

    def examples(self, batch: Batch) -> dict[str, Tensor]:
        mixture = self._parts(batch)[:1].sum(1)
        solver = Softmax([self.model])
        return {"mixture": mixture[0]} | dict(zip(solver.sources, solver(mixture)[0], strict=True))
