"""The model families: networks with their signal processing, apart from their training."""

from priorsep.models.base import NoisyDensity, SourceModel
from priorsep.models.contrastive import ContrastiveModel, ContrastiveSettings
from priorsep.models.dds import DdsSettings, NoteDictionary
from priorsep.models.diffusion import DiffusionPrior, DiffusionSettings
from priorsep.models.flow import FlowPrior, FlowSettings
from priorsep.models.instglow import InstGlow, InstGlowSettings
from priorsep.models.lqvae import Lqvae, LqvaeSettings
from priorsep.models.nmf import NmfDictionary, NmfSettings
from priorsep.models.posterior import PosteriorEncoder, PosteriorSettings
from priorsep.models.predictor import PredictorSettings, QmfPredictor
from priorsep.models.protocols import (
    Amortised,
    Codec,
    Density,
    Dictionary,
    LogRatio,
    NextToken,
    Sampler,
    Score,
    ShapedDenoiser,
    SpectrogramDecoder,
    Templates,
)
from priorsep.models.transformer import TokenPrior, TransformerSize

__all__ = [
    "FAMILIES",
    "Amortised",
    "Codec",
    "ContrastiveModel",
    "ContrastiveSettings",
    "DdsSettings",
    "Density",
    "Dictionary",
    "DiffusionPrior",
    "DiffusionSettings",
    "FlowPrior",
    "FlowSettings",
    "InstGlow",
    "InstGlowSettings",
    "LogRatio",
    "Lqvae",
    "LqvaeSettings",
    "NextToken",
    "NmfDictionary",
    "NmfSettings",
    "NoisyDensity",
    "NoteDictionary",
    "PosteriorEncoder",
    "PosteriorSettings",
    "PredictorSettings",
    "QmfPredictor",
    "Sampler",
    "Score",
    "ShapedDenoiser",
    "SourceModel",
    "SpectrogramDecoder",
    "Templates",
    "TokenPrior",
    "TransformerSize",
]

FAMILIES: dict[str, type[SourceModel]] = {
    model.family: model
    for model in (
        FlowPrior,
        PosteriorEncoder,
        ContrastiveModel,
        QmfPredictor,
        DiffusionPrior,
        InstGlow,
        Lqvae,
        TokenPrior,
        NoteDictionary,
        NmfDictionary,
    )
}
"""The families that priorsep ships. Those of other packages need no entry."""
