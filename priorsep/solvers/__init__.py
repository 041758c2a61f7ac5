"""Solvers turn models of the sources into a separation of their mixture."""

from collections.abc import Sequence

from priorsep.errors import UserError, check_choice
from priorsep.models.base import SourceModel
from priorsep.settings import check_type
from priorsep.solvers._arguments import settings_of
from priorsep.solvers._choosing import common_solver, find_solver, own_solver
from priorsep.solvers.base import SOLVERS, Solver
from priorsep.solvers.baselines import IdealRatioMask, Mixture, Nmf
from priorsep.solvers.encoder import Encoder
from priorsep.solvers.langevin import Langevin
from priorsep.solvers.latent_bayes import LatentBayes
from priorsep.solvers.latent_search import LatentSearch
from priorsep.solvers.softmax import Softmax

__all__ = [
    "SOLVERS",
    "Encoder",
    "IdealRatioMask",
    "Langevin",
    "LatentBayes",
    "LatentSearch",
    "Mixture",
    "Nmf",
    "Softmax",
    "Solver",
    "build_solver",
]

SOLVERS.update(
    langevin=Langevin,
    encoder=Encoder,
    softmax=Softmax,
    latent_search=LatentSearch,
    latent_bayes=LatentBayes,
    nmf=Nmf,
)


def build_solver(
    models: Sequence[SourceModel], name: str | None = None, **settings: object
) -> Solver:
    """Build the solver called `name`, by default the models' own, with checked settings.

    Settings that are not given are those that all the models ask for, or else the solver's own.
    """
    if not models:
        raise UserError("no model was given; name a checkpoint or an exported file")
    name = name or common_solver(models)
    kind = find_solver(name)
    parameters = settings_of(kind)
    for key, value in settings.items():
        check_choice(f"{name} setting", key, parameters)
        check_type(key, value, parameters[key].annotation)
    if name == own_solver(models[0]):
        first, *others = (model.solver_defaults() for model in models)
        for key, value in first.items():
            if all(other.get(key) == value for other in others):
                settings.setdefault(key, value)
    return kind(models, **settings)
