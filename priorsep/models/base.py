"""What every trained model has: sources, a rate, a level and plain settings."""

import re
from collections.abc import Sequence
from typing import ClassVar, Self

import torch
from torch import Tensor, nn
from torch.nn.utils import parametrize

from priorsep.errors import UserError, check_range
from priorsep.models.inheritance import check_same_layers, check_same_shape, unfolded
from priorsep.models.sampling import denoise, descend
from priorsep.networks.flow_layers import ActNorm

MAX_SAMPLE_RATE = 768_000
#: The source that stands for all that has no model of its own.
REST = "rest"
#: The families of all imported modules, by name.
IMPORTED_FAMILIES: dict[str, type["SourceModel"]] = {}


def check_source_names(sources: Sequence[str]) -> None:
    """Refuse names that repeat or that are not plain file names: stems are saved under them."""
    for name in sources:
        plain = isinstance(name, str) and re.fullmatch(r'[^/\\:*?"<>|\x00-\x1f]{1,100}', name)
        if not plain or name.startswith(".") or name.lower() == "mixture":
            raise UserError(
                f"{name!r} cannot name a source; use a plain file name other than 'mixture'"
            )
    if len({name.casefold() for name in sources}) < len(sources):
        raise UserError(f"a source appears twice in {list(sources)}; give one model for each")


class SourceModel(nn.Module):
    """A model of one or more sources, which a file can rebuild from plain values.

    A subclass that sets `family` and `settings_type` is a new family. Its stored models open
    wherever its module has been imported, or its package has an entry point in `priorsep.plugins`.

    Attributes:
        sources: The sources' names, in the order of the `source` axis.
        sample_rate: In Hz.
        settings: The family's frozen dataclass.
        level: (source,) RMS of the training audio. Mixtures are brought to match it.
    """

    family: ClassVar[str]
    settings_type: ClassVar[type]
    #: Name of the solver that `separate` uses. Default: the one whose protocol the model offers.
    default_solver: ClassVar[str | None] = None
    #: The bundled model of `REST` that joins a model of this family when it is given alone.
    rest_model: ClassVar[str | None] = None
    level: Tensor

    def __init__(self, sources: Sequence[str], sample_rate: int, settings: object) -> None:
        super().__init__()
        check_range(1, 256, number_of_sources=len(sources))
        check_range(1000, MAX_SAMPLE_RATE, sample_rate=sample_rate)
        check_source_names(sources)
        self.sources = tuple(sources)
        self.sample_rate = sample_rate
        self.settings = settings
        self.register_buffer("level", torch.ones(len(sources)))

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if "family" in vars(cls) and hasattr(cls, "settings_type"):
            IMPORTED_FAMILIES[cls.family] = cls

    def solver_defaults(self) -> dict[str, object]:
        """Return the settings of its default solver that suit it better than the solver's own."""
        return {}

    @property
    def suits_any_level(self) -> bool:
        """Whether its network sees audio relative to a level, so that `level` may be replaced."""
        return False

    def start_from(self, other: "SourceModel") -> None:
        """Take the weights of a trained model of the same family, rate and size, source by source.

        Sources are matched by name, in any order. A source that `other` lacks keeps the weights
        that it has here. A model of one source may start that of any other source.

        Raises:
            UserError: If the weights do not fit. The model is then unchanged.
        """
        if other.family != self.family:
            raise UserError(
                f"a {other.family} model cannot start a {self.family} model; give one of those"
            )
        if other.sample_rate != self.sample_rate:
            raise UserError(
                f"it was trained at {other.sample_rate} Hz, and the data is at {self.sample_rate}; "
                f"set data.sample_rate to {other.sample_rate}"
            )
        mine = self.state_dict()
        theirs = unfolded(other.state_dict(), self)
        check_same_layers(mine, theirs)
        if self.sources != other.sources and len(self.sources) * len(other.sources) > 1:
            theirs = self._matched_state(other, theirs)
        for key, value in mine.items():
            check_same_shape(key, value, theirs[key])
        self.load_state_dict(theirs)

    def row_sources(self, key: str, rows: int) -> Tensor | None:
        """Return the (rows,) index of the source that owns each row of the tensor called `key`.

        None means that all sources share the tensor. A family of several sources overrides this,
        so that `start_from` can reorder, add and drop sources.
        """
        raise UserError(
            f"a {self.family} model cannot match its sources by name, since it does not define "
            "row_sources; give the same sources in the same order"
        )

    def _matched_state(self, other: "SourceModel", state: dict[str, Tensor]) -> dict[str, Tensor]:
        """Move each source's rows in `other`'s state dict to where they belong here."""
        common = [name for name in self.sources if name in other.sources]
        anything_shared = False
        for key, value in self.state_dict().items():
            owners = self.row_sources(key, len(value)) if value.ndim else None
            if owners is None:
                anything_shared |= value.is_floating_point()
                continue
            their_owners = other.row_sources(key, len(state[key]))
            matched = value.clone()
            for name in common:
                rows = owners == self.sources.index(name)
                taken = state[key][their_owners == other.sources.index(name)]
                check_same_shape(key, matched[rows], taken)
                matched[rows] = taken.to(matched)
            state[key] = matched
        if not common and not anything_shared:
            raise UserError(
                f"its sources are {list(other.sources)}, and weights are matched by name, so none "
                "would carry over; use at least one of those names"
            )
        for name, module in self.named_modules():
            if isinstance(module, ActNorm) and len(common) < len(self.sources):
                state[f"{name}.initialised"] = torch.tensor(False)  # For the new sources only.
        return state

    def freeze(self, fold: bool = False) -> Self:
        """Switch to evaluation and stop gradients to the weights.

        With `fold`, weight normalisation is also computed once and for all. That is faster, but
        the model can no longer be trained.
        """
        if fold:
            for module in list(self.modules()):
                if parametrize.is_parametrized(module, "weight"):
                    parametrize.remove_parametrizations(module, "weight")
        return self.eval().requires_grad_(False)


class NoisyDensity(SourceModel):
    """A model of p(x + σz), z ~ N(0, I), whose score is the gradient of its density."""

    default_solver = "langevin"
    hop: int
    noise_range: tuple[float, float]

    def log_prob(self, waveform: Tensor, noise_level: Tensor) -> Tensor:
        """Map (batch, source, time) audio and (batch,) levels σ to (batch, source) nats."""
        raise NotImplementedError

    def score(self, waveform: Tensor, noise_level: Tensor) -> Tensor:
        """Return ∇ₓ log p(x | σ) as (batch, source, time). Works under inference mode too."""
        with torch.inference_mode(False), torch.enable_grad():
            x = waveform.detach().clone().requires_grad_()
            return torch.autograd.grad(self.log_prob(x, noise_level.clone()).sum(), x)[0]

    def _few_large_steps(self, steps: int, boost_db: float) -> dict[str, object]:
        """Return Langevin settings for a small prior of recordings: an estimate, not a sample."""
        low, high = self.noise_range
        return {
            "steps": steps,
            "rate": 0.95,
            "temperature": 0.0,
            "sum_noise": True,
            "shift": True,
            "boost_db": boost_db,
            "min_noise_level": low * (high / low) ** (1 / 6),
            "mask_seconds": 0.128,
        }

    def denoise(self, waveform: Tensor) -> Tensor:
        """Remove the lowest noise level from (batch, source, time), by Tweedie's x̃ + σ²·score."""
        return denoise(self, waveform)

    def descend(self, noise: Tensor, steps: int = 64) -> Tensor:
        """Turn (batch, source, time) unit noise into samples, along the probability flow."""
        return descend(self, noise, steps)
