"""Separation by a softmax over independently trained models' logits."""

from collections.abc import Sequence

import torch
from torch import Tensor

from priorsep.dsp.masks import apply_joint_masks
from priorsep.errors import UserError, check_range
from priorsep.models.base import REST
from priorsep.models.protocols import LogRatio
from priorsep.settings import refuse_unused_arguments
from priorsep.solvers.base import Solver, as_submodules, check_models, expected_level


class Softmax(Solver):
    """Gives each bin to the sources in proportion to exp(sharpness · logit).

    With ℓᵢ ≈ log(Pᵢ/B), the background B cancels: exp(ℓᵢ)/Σⱼ exp(ℓⱼ) ≈ Pᵢ/Σⱼ Pⱼ is a Wiener mask.
    The method is priorsep's own, and has no paper.

    Args:
        models: Contrastive models, one a source.
        rest: Add a stem, `rest`, for what no model claims. One model alone always has it.
            Default: only if a model trained against a source that is not among these.
        sharpness: Higher leaks less and distorts more.
        chunk_seconds: Longest piece to separate at once.
    """

    one_pass = True

    def __init__(
        self,
        models: Sequence[LogRatio],
        rest: bool | None = None,
        sharpness: float = 1.0,
        chunk_seconds: float = 12.0,
    ) -> None:
        sample_rate = check_models("softmax", models, LogRatio, least=1)
        if any(model.stfts != models[0].stfts for model in models):
            raise UserError(
                "the models' network.windows or network.hop differ; train them with one recipe"
            )
        sources = [name for model in models for name in model.sources]
        if len(models) == 1 and rest is False:
            refuse_unused_arguments(Softmax, "with one model, which always has it", rest=rest)
        if rest is None:
            rejected = {name for model in models for name in getattr(model, "rejects", ())}
            rest = not rejected <= set(sources)
        rest = rest or len(models) == 1
        super().__init__(sources + [REST] * rest, sample_rate, expected_level(models))
        check_range(0.01, 100, sharpness=sharpness)
        self.sharpness = sharpness
        self.models = as_submodules(models)
        self.stfts = models[0].stfts
        self.rest = rest
        self.chunk_seconds = chunk_seconds

    @torch.no_grad()
    def forward(self, mixture: Tensor, generator: torch.Generator | None = None) -> Tensor:
        masks = []
        length = mixture.shape[-1]
        mixture = min(self.stfts, key=lambda stft: stft.window).cover(mixture)
        for logits in zip(*(model.logits(mixture) for model in self.models), strict=True):
            stacked = torch.stack([*logits, *[torch.zeros_like(logits[0])] * self.rest], 1)
            masks.append((self.sharpness * stacked).softmax(1))
        return apply_joint_masks(mixture, masks, self.stfts)[..., :length]
