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
from priorsep.kernels.fast_wavenet import FastWaveNet
from priorsep.kernels.swap import swap_in
from priorsep.models.base import SourceModel
from priorsep.models.inheritance import even_owners
from priorsep.models.two_networks import TwoNetworks, network_field
from priorsep.networks.band_masker import BandMasker
from priorsep.networks.bands import check_windows
from priorsep.networks.flow_layers import squeeze, unsqueeze
from priorsep.networks.truncated_normal import TruncatedNormal
from priorsep.settings import _Group, refuse_unused

_log = logging.getLogger("priorsep")


@dataclass(frozen=True)
class WaveNetEncoderSettings(_Group):
    """The thesis's encoder: one WaveNet for each source.

    Args:
        stacks: Repeats of the dilation pattern.
        layers: Layers in a stack, with dilations 1, 2, 4, ….
        width: Channels.
        activation: Before the last two layers. The thesis has `relu`.
        squeeze: Samples that the WaveNet takes as one step. More is faster.
    """

    implies: ClassVar = {"backbone": "wavenet"}

    stacks: int = 3
    layers: int = 11
    width: int = 128
    activation: Literal["silu", "relu"] = "silu"
    squeeze: int = 1

    def __post_init__(self) -> None:
        check_choice("activation", self.activation, ["silu", "relu"])
        check_range(1, 4096, squeeze=self.squeeze)


@dataclass(frozen=True)
class StftEncoderSettings(_Group):
    """An encoder that predicts complex masks at several window lengths.

    Args:
        stacks: Repeats of the dilation pattern.
        layers: Blocks in a stack, with dilations of 1, 2, 4, … frames.
        width: Channels.
        windows: Window lengths in samples, multiples of 256.
        hop: Hop in samples.
        wide: Use bands half as wide and two more on top, which suits music at 32 kHz.
        stereo: Separate two channels jointly, in one pass. It still takes mono. Default: if the
            training data has two channels.
    """

    implies: ClassVar = {"backbone": "stft"}

    stacks: int = 3
    layers: int = 11
    width: int = 128
    windows: list[int] = field(default_factory=lambda: [2048, 512])
    hop: int = 256
    wide: bool = False
    stereo: bool | None = None

    def __post_init__(self) -> None:
        check_windows(self.windows, self.hop, self.wide)


@dataclass(frozen=True)
class PosteriorSettings(TwoNetworks):
    """The objective and the network of a posterior encoder.

    Give `wavenet` or `stft`. Their settings can also be given by their names alone, and are read
    back that way or through `network`.

    Args:
        objective: `elbo` trains on mixtures alone, under frozen priors. `remix` is the
            supervised baseline: it trains on random sums of solos.
        wavenet: Use one WaveNet for each source, with these settings. It is the default.
        stft: Predict masks, with these settings.
        backbone: Chooses `wavenet` or `stft` by its name.
        stacks: Repeats of the dilation pattern, in either network.
        layers: Layers in a stack, in either network.
        width: Hidden channels, in either network.
        activation: The same as `wavenet.activation`.
        squeeze: The same as `wavenet.squeeze`.
        windows: The same as `stft.windows`.
        hop: The same as `stft.hop`.
        wide: The same as `stft.wide`.
        stereo: The same as `stft.stereo`.
    """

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
    wavenet: WaveNetEncoderSettings | None = network_field()
    stft: StftEncoderSettings | None = network_field()
    stereo: bool | None = None

    def __post_init__(self) -> None:
        self._take_group()
        check_choice("objective", self.objective, ["elbo", "remix"])
        check_choice("backbone", self.backbone, ["wavenet", "stft"])
        check_range(1, 16, stacks=self.stacks, layers=self.layers)
        check_range(1, 4096, width=self.width)
        self._refuse_the_other_networks(f"with the {self.backbone} backbone")
        if self.objective == "elbo":
            refuse_unused(self, "with the elbo objective", "stereo")

    @property
    def network(self) -> WaveNetEncoderSettings | StftEncoderSettings:
        """The settings of the network that was chosen."""
        return self._chosen()


class PosteriorEncoder(SourceModel):
    """Gives each source's posterior, a Gaussian truncated to [−1, 1], in one pass.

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
        size = settings.network
        dilations = [2**layer for layer in range(size.layers)] * size.stacks
        self.network: nn.Module
        if isinstance(size, StftEncoderSettings):
            self.network = BandMasker(
                len(sources),
                size.windows,
                size.hop,
                size.width,
                dilations,
                size.wide,
                bool(size.stereo),
            )
            swap_in(self.network)
        else:
            self.network = FastWaveNet(
                size.squeeze,
                2 * size.squeeze,
                size.width,
                dilations,
                len(sources),
                activation=size.activation,
            )
        stochastic = settings.objective == "elbo"
        self.spread = nn.Parameter(torch.full((len(sources), 1), -1.0), requires_grad=stochastic)
        self.register_buffer("weights", torch.ones(len(sources)))

    @property
    def takes_stereo(self) -> bool:
        """Whether `separate_stereo` treats both channels jointly."""
        return bool(self.settings.stereo)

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
