"""Solvers turn models of the sources into a separation of their mixture."""

from priorsep.solvers.base import SOLVERS, Solver, as_submodules, check_models, expected_level
from priorsep.solvers.baselines import FixedFilter, IdealRatioMask, Mixture, Nmf
from priorsep.solvers.choosing import build_solver
from priorsep.solvers.dictionary_search import Search
from priorsep.solvers.diffusion import Diffusion
from priorsep.solvers.encoder import Encoder
from priorsep.solvers.iterations import admm
from priorsep.solvers.kl_search import KlSearch
from priorsep.solvers.langevin import Langevin, LangevinSettings
from priorsep.solvers.latent_bayes import LatentBayes
from priorsep.solvers.latent_search import LatentSearch
from priorsep.solvers.shrinkage import Shrinkage
from priorsep.solvers.softmax import Softmax

__all__ = [
    "SOLVERS",
    "Diffusion",
    "Encoder",
    "FixedFilter",
    "IdealRatioMask",
    "KlSearch",
    "Langevin",
    "LangevinSettings",
    "LatentBayes",
    "LatentSearch",
    "Mixture",
    "Nmf",
    "Search",
    "Shrinkage",
    "Softmax",
    "Solver",
    "admm",
    "as_submodules",
    "build_solver",
    "check_models",
    "expected_level",
]

SOLVERS.update(
    langevin=Langevin,
    diffusion=Diffusion,
    encoder=Encoder,
    softmax=Softmax,
    latent_search=LatentSearch,
    latent_bayes=LatentBayes,
    nmf=Nmf,
    shrinkage=Shrinkage,
)
