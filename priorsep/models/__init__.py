"""The model families: networks with their signal processing, apart from their training."""

from priorsep.models.base import SourceModel
from priorsep.models.contrastive import ContrastiveModel
from priorsep.models.dds import NoteDictionary
from priorsep.models.flow import FlowPrior
from priorsep.models.instglow import InstGlow
from priorsep.models.lqvae import Lqvae
from priorsep.models.nmf import NmfDictionary
from priorsep.models.posterior import PosteriorEncoder
from priorsep.models.predictor import QmfPredictor
from priorsep.models.transformer import TokenPrior

#: The families that priorsep ships. Those of other packages need no entry.
FAMILIES: dict[str, type[SourceModel]] = {
    model.family: model
    for model in (
        FlowPrior,
        PosteriorEncoder,
        ContrastiveModel,
        QmfPredictor,
        InstGlow,
        Lqvae,
        TokenPrior,
        NoteDictionary,
        NmfDictionary,
    )
}
