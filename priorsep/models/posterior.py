"""The encoder q(sources | mixture) of Frank, "Unsupervised musical source separation" (2020)."""

import copy
import logging
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import ClassVar, Literal, cast

import torch
from torch import Tensor, nn

from priorsep.audio.chunking import fit_length
from priorsep.errors import UserError, check_choice, check_range
from priorsep.models.base import SourceModel
from priorsep.models.inheritance import even_owners
from priorsep.networks.band_masker import BandMasker
from priorsep.networks.bands import check_windows
from priorsep.networks.flow_layers import squeeze, unsqueeze
from priorsep.networks.truncated_normal import TruncatedNormal
from priorsep.networks.wavenet import WaveNet
from priorsep.settings import refuse_unused

_log = logging.getLogger("priorsep")


@dataclass(frozen=True)
class PosteriorSettings:
    """The objective and the network of a posterior encoder.

    Args:
        objective: `elbo` trains on mixtures alone, under frozen priors. `remix` is the
            supervised baseline: it trains on random sums of solos.
        backbone: `wavenet` is the thesis's: one WaveNet for each source. `stft` predicts complex
            masks at several window lengths.
        stacks: Repeats of the dilation pattern.
        layers: Layers in a stack, with dilations of 1, 2, 4, … samples or frames.
        width: Hidden channels.
        activation: For `wavenet`, before the last two layers. The thesis has `relu`.
        squeeze: Samples that the WaveNet takes as one step. More is faster.
        windows: For `stft`, window lengths in samples, multiples of 256.
        hop: For `stft`, in samples.
        wide: For `stft`, use bands half as wide and two more on top, which suits music at 32 kHz.
        stereo: For `stft`, separate two channels jointly, in one pass. It still takes mono.
            Default: if the training data has two channels.
    """

    former_groups: ClassVar = {"wavenet": {"backbone": "wavenet"}, "stft": {"backbone": "stft"}}

    objective: Literal["elbo", "remix"] = "elbo"
    backbone: Literal["wavenet", "stft"] = "wavenet"
    stacks: int = 3
    layers: int = 11
    width: int = 128
    activation: Literal["silu", "relu"] = "silu"
    squeeze: int = 1
    windows: list[int] = field(default_factory=lambda: [2048, 512])
    hop: int = 256
    wide: bool = False
    stereo: bool | None = None

    def __post_init__(self) -> None:
        check_choice("objective", self.objective, ["elbo", "remix"])
        check_choice("backbone", self.backbone, ["wavenet", "stft"])
        check_range(1, 16, stacks=self.stacks, layers=self.layers)
        check_range(1, 4096, width=self.width)
        if self.backbone == "stft":
            check_windows(self.windows, self.hop, self.wide)
            refuse_unused(self, "with the stft backbone", "activation", "squeeze")
        else:
            check_choice("activation", self.activation, ["silu", "relu"])
            check_range(1, 4096, squeeze=self.squeeze)
            refuse_unused(self, "with the wavenet backbone", "windows", "hop", "wide", "stereo")
        if self.objective == "elbo":
            refuse_unused(self, "with the elbo objective", "stereo")


class PosteriorEncoder(SourceModel):
    """Gives each source's posterior, a Gaussian truncated to [−1, 1], in one pass.

    q(s | m) = ∏ₖ N(sₖ; μₖ(m), σₖ(m)²) on that interval. The `elbo` objective minimises
    KL(q ‖ ∏ₖ pₖ) − E_q[log N(m; Σₖ wₖsₖ, σ²)] under the frozen priors pₖ.

    References:
        Frank (2020), https://github.com/morris-frank/unsupervised-source-separation

    Attributes:
        weights: (source,) weights with which the sources add up to the mixture.
    """

    family = "posterior"
    settings_type = PosteriorSettings
    default_solver = "encoder"
    settings: PosteriorSettings
    weights: Tensor

    def __init__(
        self, sources: Sequence[str], sample_rate: int, settings: PosteriorSettings
    ) -> None:
        super().__init__(sources, sample_rate, settings)
        if len(sources) < 2:
            raise UserError("a posterior encoder needs two or more sources; leave data.source out")
        dilations = [2**layer for layer in range(settings.layers)] * settings.stacks
        self.network: nn.Module
        if settings.backbone == "stft":
            self.network = BandMasker(
                len(sources),
                settings.windows,
                settings.hop,
                settings.width,
                dilations,
                settings.wide,
                bool(settings.stereo),
            )
        else:
            self.network = WaveNet(
                settings.squeeze,
                2 * settings.squeeze,
                settings.width,
                dilations,
                len(sources),
                activation=settings.activation,
            )
        stochastic = settings.objective == "elbo"
        self.spread = nn.Parameter(torch.full((len(sources), 1), -1.0), requires_grad=stochastic)
        self.register_buffer("weights", torch.ones(len(sources)))

    @property
    def takes_stereo(self) -> bool:
        """Whether `separate_stereo` treats both channels jointly."""
        return bool(self.settings.stereo)

    @property
    def adds_up(self) -> bool:
        """Whether the last stem is what the others leave of the mixture."""
        return self.settings.backbone == "stft" and self.settings.objective == "remix"

    @property
    def suits_any_level(self) -> bool:
        return True

    def start_from(self, other: SourceModel) -> None:
        """A stereo encoder also starts from a mono one, and a mono one from a stereo one."""
        mine = self.network
        if isinstance(mine, BandMasker) and isinstance(getattr(other, "network", None), BandMasker):
            other = copy.deepcopy(other)
            theirs = cast(BandMasker, other.network)
            if theirs.stereo and not mine.stereo:
                _log.info("Starting without the stereo layers; set data.channels to 2 to keep them")
            if bool(mine.stereo) != bool(theirs.stereo):
                theirs.stereo = theirs.stereo_layers() if mine.stereo else nn.ModuleDict()
        super().start_from(other)

    def row_sources(self, key: str, rows: int) -> Tensor | None:
        if isinstance(self.network, BandMasker) and key.startswith("network."):
            return None
        return even_owners(rows, len(self.sources))

    def _matched_state(self, other: SourceModel, state: dict[str, Tensor]) -> dict[str, Tensor]:
        state = super()._matched_state(other, state)
        if isinstance(other.network, BandMasker):
            origins = [other.sources.index(s) if s in other.sources else None for s in self.sources]
            for key, value in other.network.rearranged_outputs(origins).items():
                state[f"network.{key}"] = value
        return state

    def mixture_level(self) -> float:
        """Return the RMS of the mixtures that it was trained on."""
        return float((self.weights * self.level).norm())

    def forward(self, mixture: Tensor) -> tuple[Tensor, Tensor]:
        """Map (batch, time) to the location and the scale, each (batch, source, time)."""
        raw: Tensor
        if self.settings.backbone == "stft":
            loc = self.network(mixture) / self.weights[:, None]
            raw = self.spread
        else:
            length = mixture.shape[-1]
            factor = self.settings.squeeze
            x = fit_length(mixture / (self.weights * self.level).norm(), length + -length % factor)
            x = squeeze(x[:, None, None], factor).expand(-1, len(self.sources), -1, -1)
            change, raw = unsqueeze(self.network(x), factor)[..., :length].unbind(2)
            loc = mixture[:, None] / self.weights.sum() + self.level[:, None] * change
            raw = raw + self.spread
        return loc, (self.level[:, None] * (nn.functional.softplus(raw) + 1e-3)).expand_as(loc)

    def separate(self, mixture: Tensor) -> Tensor:
        """Map (batch, time) to the posterior means as they are in the mixture."""
        loc, scale = self(mixture)
        if self.settings.objective == "elbo":
            loc = TruncatedNormal(loc, scale).mean()
        return self.weights[:, None] * loc

    def separate_stereo(self, mixture: Tensor) -> Tensor:
        """Map (batch, 2, time) to (batch, source, 2, time). A mono encoder takes each alone."""
        if isinstance(self.network, BandMasker) and self.takes_stereo:
            return self.network.forward_stereo(mixture)
        return self.separate(mixture.flatten(0, 1)).unflatten(0, (-1, 2)).transpose(1, 2)
