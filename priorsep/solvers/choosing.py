"""Choosing a solver and its settings, from what the user gives and the models ask for."""

from collections.abc import Callable, Mapping, Sequence

from priorsep.errors import UserError, check_choice
from priorsep.models import protocols
from priorsep.models.base import SourceModel
from priorsep.models.plugins import find_with_plugins
from priorsep.settings import check_type, migrated
from priorsep.solvers.base import OTHER_SOLVERS, SOLVERS, Solver, parameters_of, settings_of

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
    kind = find_with_plugins(
        lambda: SOLVERS.get(name) or OTHER_SOLVERS.get(name) or by_class.get(name)
    )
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


def _is_own_solver(kind: Callable[..., Solver], model: object) -> bool:
    """Tell whether `kind` is the model's own solver, or a subclass of it."""
    if not isinstance(model, SourceModel) or (name := own_solver(model)) is None:
        return False
    own = find_solver(name)
    return own in getattr(kind, "__mro__", [kind])


def asked_settings(
    kind: Callable[..., Solver], models: Sequence[object], draws: bool = False
) -> dict[str, object]:
    """Return the settings that apply unless the user gives them.

    They are those on which all the models agree, if `kind` is the solver of one of them. With
    `draws`, the solver's `draw_settings` come before those.
    """
    asked: dict[str, object] = {}
    if any(_is_own_solver(kind, model) for model in models):
        wishes = [m.solver_defaults() if isinstance(m, SourceModel) else {} for m in models]
        first, *others = wishes
        asked = {
            key: value
            for key, value in first.items()
            if all(other.get(key) == value for other in others)
        }
    if draws:
        asked.update(getattr(kind, "draw_settings", None) or {})
    return asked


def build_solver(
    models: Sequence[SourceModel],
    name: str | Callable[..., Solver] | None = None,
    settings: Mapping[str, object] | None = None,
    draws: bool = False,
    **keywords: object,
) -> Solver:
    """Build a solver with checked settings. What they leave open is what all the models ask for.

    Args:
        models: Frozen models of the sources.
        name: A key of `SOLVERS`, a class or its name. Default: the models' own solver.
        settings: The solver's settings.
        draws: Whether its results are to be posterior samples.
        **keywords: Further settings, such as `steps=100`.

    Example:
        >>> from priorsep import load_model
        >>> solver = build_solver([load_model("speech-prior"), load_model("piano-prior")], rate=0.5)
        >>> solver.name, solver.used_settings()["steps"], solver.used_settings()["rate"]
        ('langevin', 20, 0.5)
    """
    if not models and name is None:
        raise UserError("no model was given; name a checkpoint or an exported file")
    name = name or common_solver(models)
    kind = find_solver(name) if isinstance(name, str) else name
    known = settings_of(kind)
    given = migrated(kind, {**(settings or {}), **keywords})
    for key, value in given.items():
        check_choice(f"{getattr(name, '__name__', name)} setting", key, known)
        check_type(key, value, known[key].annotation)
    if "draws" in parameters_of(kind).keys() - known.keys():  # It asks the models itself.
        return kind(models, **given, **({"draws": True} if draws else {}))
    asked = asked_settings(kind, models, draws)
    return kind(models, **{key: asked[key] for key in known if key in asked} | given)
