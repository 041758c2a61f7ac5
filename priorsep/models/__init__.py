"""The model families: networks with their signal processing, apart from their training."""

from priorsep.models.base import SourceModel
from priorsep.models.flow import FlowPrior
from priorsep.models.nmf import NmfDictionary
from priorsep.models.posterior import PosteriorEncoder

#: The only classes that a stored file can name.
FAMILIES: dict[str, type[SourceModel]] = {
    model.family: model for model in (FlowPrior, PosteriorEncoder, NmfDictionary)
}
