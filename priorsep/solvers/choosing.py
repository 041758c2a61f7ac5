"""Finding a solver by its name, or from the models that it is to combine."""

from collections.abc import Callable, Sequence

from priorsep.errors import UserError, check_choice
from priorsep.models import protocols
from priorsep.models.base import SourceModel
from priorsep.models.plugins import find_with_plugins
from priorsep.solvers.arguments import settings_of
from priorsep.solvers.base import _DEFINED, SOLVERS, Solver

#: For a family that names no solver: the first protocol that it offers decides.
BY_PROTOCOL = {
    protocols.Score: "langevin",
    protocols.Amortised: "encoder",
    protocols.LogRatio: "softmax",
    protocols.SpectrogramDecoder: "latent_search",
    protocols.NextToken: "latent_bayes",
    protocols.Templates: "nmf",
}


def find_solver(name: str) -> Callable[..., Solver]:
    """Return the solver that has this key, or else the one whose class has this name."""
    by_class = {getattr(kind, "__name__", key): kind for key, kind in SOLVERS.items()}
    kind = find_with_plugins(lambda: SOLVERS.get(name) or _DEFINED.get(name) or by_class.get(name))
    if kind is None:
        check_choice("solver", name, SOLVERS)
    assert kind is not None
    return kind


def own_solver(model: SourceModel) -> str | None:
    """Return the name of the solver that the model asks for or fits, if there is one."""
    fitting = (name for protocol, name in BY_PROTOCOL.items() if isinstance(model, protocol))
    return model.default_solver or next(fitting, None)


def _described(model: SourceModel) -> str:
    return f"the {model.family} model of {', '.join(model.sources[:4])}"


def _why_none(model: SourceModel) -> str:
    if hasattr(model, "score"):
        missing = " and ".join(name for name in ("hop", "noise_range") if not hasattr(model, name))
        return f"it has a score but no {missing}; add that to its class"
    if isinstance(model, protocols.Dictionary):
        return "it is a dictionary of notes; use transcribe"
    return "it offers nothing that a solver uses; give priors, such as those trained on it"


def common_solver(models: Sequence[SourceModel]) -> str:
    """Return the name of the first model's solver, or say why the models cannot share it."""
    names = []
    for model in models:
        if (name := own_solver(model)) is None:
            raise UserError(f"a {model.family} model cannot separate audio: {_why_none(model)}")
        names.append(name)
    if len(models) > 1 and "encoder" in names:
        encoder = models[names.index("encoder")]
        raise UserError(
            f"{_described(encoder)} separates its sources jointly, so it cannot be combined with "
            "other models; give only that model, or one model of another family for each source"
        )
    if set(names) == {"diffusion", "langevin"}:  # Other priors need its smaller, clipped steps.
        return "langevin"
    needed = {name: protocol for protocol, name in BY_PROTOCOL.items()}.get(names[0], object)
    if names[0] == "diffusion":
        needed = protocols.Score
    for model, name in zip(models, names, strict=True):
        if not isinstance(model, needed) and name != names[0]:
            raise UserError(
                f"{_described(models[0])} needs the {names[0]} solver, and {_described(model)} "
                f"the {name} solver; combine models that use the same one"
            )
    return names[0]


def takes_setting(models: Sequence[SourceModel], name: str | None, setting: str) -> bool:
    """Tell whether the solver called `name`, by default the models' own, has this setting."""
    return setting in settings_of(find_solver(name or common_solver(models)))
