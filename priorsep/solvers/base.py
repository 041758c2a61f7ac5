"""The interface that all waveform solvers share."""

import functools
import inspect
import logging
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar, Self, TypeVar, cast

import torch
from torch import Tensor, nn

from priorsep.errors import UserError
from priorsep.measurements import Projection
from priorsep.models.base import check_source_names
from priorsep.models.protocols import Named
from priorsep.settings import is_plain, plain

log = logging.getLogger("priorsep")
Model = TypeVar("Model", bound=Named)

SOLVERS: dict[str, Callable[..., "Solver"]] = {}
"""The solvers that are built from models, by name."""
#: The solvers of other packages' imported modules, by their classes' names.
OTHER_SOLVERS: dict[str, type["Solver"]] = {}


def parameters_of(kind: Callable[..., object]) -> dict[str, inspect.Parameter]:
    """Return the parameters after a solver's models, with those that its `**kwargs` lead to."""
    classes = kind.__mro__ if isinstance(kind, type) else ()
    steps: list[tuple[Callable[..., object], int]] = [] if classes else [(kind, 1)]
    for each in classes[: classes.index(Solver)] if classes else ():
        if "__init__" in vars(each):
            steps.append((vars(each)["__init__"], 2))
        if "settings_type" in vars(each):
            steps.append((vars(each)["settings_type"], 0))
    found: dict[str, inspect.Parameter] = {}
    for function, skipped in steps:
        try:
            signature = inspect.signature(function, eval_str=True)
        except NameError:  # The annotation's name is imported only for a type checker.
            signature = inspect.signature(function)
        own = list(signature.parameters.values())[skipped:]
        for one in own:
            if one.kind not in (one.VAR_KEYWORD, one.VAR_POSITIONAL):
                found.setdefault(one.name, one)
        if all(one.kind != one.VAR_KEYWORD for one in own):
            break
    return found


def settings_of(kind: Callable[..., object]) -> dict[str, inspect.Parameter]:
    """Return the parameters that a user may set. `draws: bool` follows from asking for samples."""
    parameters = parameters_of(kind).items()
    return {name: one for name, one in parameters if (name, one.annotation) != ("draws", bool)}


class _NotesArguments(nn.Module):
    """Notes its arguments for `used_settings`. One that is no plain value is not kept."""

    _given: dict[str, object]

    def __new__(cls, *args: Any, **kwargs: Any) -> Self:
        solver = super().__new__(cls)
        given = dict(zip(parameters_of(cls), args[1:], strict=False)) | kwargs
        solver._given = {key: plain(x) if is_plain(x) else ... for key, x in given.items()}
        return solver


class Solver(_NotesArguments):
    """Maps a mono mixture (batch, time) to its sources (batch, source, time).

    A solver sees one chunk at its own rate and level: `Separator` arranges that. The sources
    come back at the scale they have in the mixture.

    Attributes:
        sources: Names along the source axis.
        sample_rate: In Hz.
        mixture_level: The RMS that a mixture should have.
        gain: If set, it gets the mixture times this, and `mixture_level` is not used.
        chunk_seconds: The longest piece to give it at once.
        exact_sum: Whether the stems should by default be corrected to add up to the mixture.
        one_pass: Whether it is one network pass that draws no noise and keeps no state, so that
            chunks can run side by side and in bfloat16.
        takes_stereo: Whether it has `forward_stereo`, which then gets pairs of channels.
        batches_draws: Whether `forward` also takes a list of generators, as `noise_like` does.
        start: Another solver whose result this one refines. Tests score it too.
        draw_settings: For a solver that samples, the settings under which its result is one draw
            from the posterior, and not an estimate. None means that it cannot draw.
        chosen: The values that the constructor chose for the settings that it was not given.
    """

    chunk_seconds = 8.0
    exact_sum = True
    one_pass = False
    takes_stereo = False
    batches_draws = False
    gain: float | None = None
    draw_settings: ClassVar[Mapping[str, object] | None] = None

    def __init__(self, sources: Sequence[str], sample_rate: int, mixture_level: float) -> None:
        super().__init__()
        check_source_names(sources)
        self.sources = tuple(sources)
        self.sample_rate = sample_rate
        self.mixture_level = mixture_level
        self.start: Solver | None = None
        self.chosen: dict[str, object] = {}

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if not cls.__module__.startswith("priorsep."):
            OTHER_SOLVERS[cls.__name__] = cls

    @functools.cached_property
    def name(self) -> str:
        """The solver's key in `SOLVERS`, or else the name of its class."""
        keys = (key for key, kind in SOLVERS.items() if kind is type(self))
        return next(keys, type(self).__name__)

    def used_settings(self) -> dict[str, object]:
        """Return every setting that the solver was built with, defaults included.

        The values are plain, and `build_solver(models, solver.name, **settings)` builds the same
        solver again. Arguments that no config file can hold, such as tensors, are left out.
        """
        own = inspect.signature(type(self).__init__).parameters
        values = {name: one.default for name, one in own.items()} | self._given
        values |= {name: value for name, value in self.chosen.items() if values.get(name) is None}
        known = settings_of(type(self))
        used = {name: value for name, value in sorted(values.items()) if name in known}
        return {name: plain(value) for name, value in used.items() if is_plain(value)}

    def check_draws(self) -> None:
        """Refuse to give posterior samples if it cannot, and warn if its settings bias them."""
        if self.draw_settings is None:
            raise UserError(
                f"the {self.name} solver gives one estimate and cannot draw samples; leave out "
                "samples, or use priors, such as speech-diffusion and piano-diffusion"
            )
        used = self.chosen | self.used_settings()
        for key, value in self.draw_settings.items():
            if used.get(key, value) != value:
                log.warning(
                    "Warning: with %s %s, the samples are estimates and not posterior draws",
                    key,
                    used[key],
                )

    def forward(self, mixture: Tensor, generator: torch.Generator | None = None) -> Tensor:
        """Separate (batch, time) into (batch, source, time). `generator` is on its device."""
        raise NotImplementedError

    def forward_stereo(self, mixture: Tensor, generator: torch.Generator | None = None) -> Tensor:
        """Separate (batch, 2, time) into (batch, source, 2, time)."""
        raise NotImplementedError

    def invert(
        self,
        recording: Tensor,
        sample_rate: int,
        project: Projection,
        generator: torch.Generator | None = None,
    ) -> Tensor:
        """Map a (channel, time) recording of any measurement to (source, channel, time).

        Both are at the recording's own rate and level, where `project` applies the measurement.
        """
        raise NotImplementedError

    def offers(self, method: str) -> bool:
        """Tell whether it has an `invert`, `variants` or `oracles` of its own."""
        return getattr(type(self), method) is not getattr(Solver, method)

    def variants(
        self, mixture: Tensor, generator: torch.Generator | None = None
    ) -> dict[str, Tensor]:
        """Return further (source, time) results for a (time,) mixture, by name, to score too."""
        return {}

    def oracles(
        self, mixture: Tensor, references: Tensor, generator: torch.Generator | None = None
    ) -> dict[str, Tensor]:
        """Return (source, time) results, by name, that peek at a (time,) mixture's references."""
        return {}


def as_submodules(models: Sequence[Model]) -> Sequence[Model]:
    """Return a list that, as a solver's attribute, takes the models along to its device."""
    return cast(Sequence[Model], nn.ModuleList(cast(Sequence[nn.Module], models)))


def check_models(solver: str, models: Sequence[Named], protocol: type, least: int = 2) -> int:
    """Return the models' common rate in Hz, or say why `solver` cannot combine them."""
    for model in models:
        if not isinstance(model, protocol):
            family = getattr(model, "family", type(model).__name__)
            raise UserError(
                f"the {solver} solver cannot use a {family} model, which does not offer "
                f"{protocol.__name__}; give other models, or use the models' own solver"
            )
    names = {name for model in models for name in model.sources}
    if len(names) < least:
        raise UserError(
            f"the {solver} solver needs a model for each of at least {least} sources and has "
            f"{sorted(names)}; give one more model"
        )
    rates = sorted({model.sample_rate for model in models})
    if len(rates) > 1:
        raise UserError(f"the models' rates differ ({rates} Hz); train them at one rate")
    return rates[0]


def expected_level(models: Sequence[Named], weights: Sequence[float] | None = None) -> float:
    """Return the RMS of a weighted sum of independent sources at their training levels."""
    levels = torch.cat([model.level.cpu() for model in models])
    return float((levels if weights is None else levels * torch.tensor(weights)).norm())
