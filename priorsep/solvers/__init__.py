"""Solvers turn models of the sources into a separation of their mixture."""

from collections.abc import Mapping, Sequence

from priorsep.errors import UserError, check_choice
from priorsep.models.base import SourceModel
from priorsep.settings import _UnusedSettingError, check_type
from priorsep.solvers.arguments import settings_of, ungrouped
from priorsep.solvers.base import SOLVERS, Solver, as_submodules, check_models, expected_level
from priorsep.solvers.baselines import FixedFilter, IdealRatioMask, Mixture, Nmf
from priorsep.solvers.choosing import common_solver, find_solver, own_solver
from priorsep.solvers.dictionary_search import Search
from priorsep.solvers.diffusion import Diffusion
from priorsep.solvers.encoder import Encoder
from priorsep.solvers.kl_search import KlSearch
from priorsep.solvers.langevin import Langevin
from priorsep.solvers.langevin_settings import Annealing, Mixing, Sampling
from priorsep.solvers.latent_bayes import LatentBayes
from priorsep.solvers.latent_search import LatentSearch
from priorsep.solvers.softmax import Softmax

__all__ = [
    "SOLVERS",
    "Annealing",
    "Diffusion",
    "Encoder",
    "FixedFilter",
    "IdealRatioMask",
    "KlSearch",
    "Langevin",
    "LatentBayes",
    "LatentSearch",
    "Mixing",
    "Mixture",
    "Nmf",
    "Sampling",
    "Search",
    "Softmax",
    "Solver",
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
)


def _asked_for(models: Sequence[SourceModel]) -> dict[str, object]:
    """Return the solver settings on which all the models agree."""
    first, *others = (model.solver_defaults() for model in models)
    return {key: value for key, value in first.items() if all(o.get(key) == value for o in others)}


def build_solver(
    models: Sequence[SourceModel], name: str | None = None, **settings: object
) -> Solver:
    """Build the solver called `name`, by default the models' own, with checked settings.

    Settings that are not given are those that all the models ask for, or else the solver's own.
    """
    return _build(models, name, settings)


def _build(
    models: Sequence[SourceModel],
    name: str | None,
    settings: Mapping[str, object],
    draws: bool = False,
) -> Solver:
    """With `draws`, the solver's `draw_settings` come before those that the models ask for."""
    if not models:
        raise UserError("no model was given; name a checkpoint or an exported file")
    name = name or common_solver(models)
    kind = find_solver(name)
    parameters = settings_of(kind)
    settings = ungrouped(kind, settings)
    for key, value in settings.items():
        check_choice(f"{name} setting", key, parameters)
        check_type(key, value, parameters[key].annotation)
    asked = _asked_for(models) if kind is find_solver(own_solver(models[0]) or name) else {}
    if draws:
        drawing = getattr(kind, "draw_settings", None) or {}
        asked |= {key: value for key, value in drawing.items() if key in parameters}
    asked = {key: value for key, value in asked.items() if key not in settings}
    while True:
        try:
            return kind(models, **asked, **settings)
        except _UnusedSettingError as error:
            if error.setting not in asked:
                raise
            del asked[error.setting]  # The user's choice has replaced the models'.
