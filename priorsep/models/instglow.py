"""InstGlow: Zhu et al., "Music source separation with generative flow" (2022)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import torch
from torch import Tensor, nn

from priorsep.dsp.stft import Stft, power_of
from priorsep.errors import UserError, check_choice, check_range
from priorsep.models.base import SourceModel
from priorsep.models.inheritance import even_owners
from priorsep.networks.flow_layers import (
    ActNorm,
    AffineCoupling,
    Bijection,
    Chain,
    normal_log_prob,
    squeeze,
    unsqueeze,
)
from priorsep.networks.mixing import LuMixing
from priorsep.networks.wavenet import WaveNet

SQUEEZE = 2
TINY = 1e-8


@dataclass(frozen=True)
class InstGlowSettings:
    """Features and size of an InstGlow. The sizes default to the paper's.

    Args:
        window: STFT window in samples, a multiple of 8.
        hop: STFT hop in samples.
        exponent: The flow sees magnitude^exponent. Below 1 tames the magnitudes' heavy tail.
        dither: Standard deviation of the noise added to training audio, so that silence has a
            density.
        flows: Steps of ActNorm, 1×1 convolution and coupling.
        layers: WaveNet layers in a coupling.
        width: WaveNet channels.
        kernel: WaveNet kernel size, odd.
        dropout: In the WaveNets.
        weight_norm: Use weight normalisation.
        layout: `frames` is the paper's: a coupling's halves are the even and the odd frames, and
            the 4 × 4 matrix mixes two adjacent bins of both. With `bins`, the halves are the low
            and the high bins; files without this setting have that.
    """

    window: int = 1024
    hop: int = 256
    exponent: float = 1.0
    dither: float = 2**-15
    flows: int = 12
    layers: int = 4
    width: int = 128
    kernel: int = 5
    dropout: float = 0.05
    weight_norm: bool = True
    layout: Literal["frames", "bins"] = "bins"

    def __post_init__(self) -> None:
        check_choice("layout", self.layout, ["frames", "bins"])
        check_range(1, 128, flows=self.flows, layers=self.layers, kernel=self.kernel)
        check_range(1, 2**16, width=self.width, window=self.window)
        check_range(max(1, self.window // 64), self.window // 2, hop=self.hop)
        check_range(0.05, 1, exponent=self.exponent)
        check_range(0, 0.99, dropout=self.dropout, dither=self.dither)
        if self.window % 8 or self.kernel % 2 == 0:
            raise UserError(
                "window must be a multiple of 8, and kernel odd; change the one that is not"
            )


class InstGlow(SourceModel):
    """A Glow over time for each source, with the bins of two frames as its channels.

    log p(s) = log N(f(s); 0, I) + log|det ∂f/∂s| for magnitudes s (Zhu et al., 2022, eq. 4).

    The Nyquist bin is left out, which gives the channels an even split. Padding instead would add
    a constant, whose likelihood grows without bound.

    References:
        Zhu et al. (2022), https://arxiv.org/abs/2204.09079
    """

    family = "instglow"
    settings_type = InstGlowSettings
    default_solver = "latent_search"
    settings: InstGlowSettings

    def __init__(
        self, sources: Sequence[str], sample_rate: int, settings: InstGlowSettings
    ) -> None:
        super().__init__(sources, sample_rate, settings)
        self.stft = Stft(settings.window, settings.hop)
        self.hop = 1
        self.noise_range = (settings.dither, settings.dither)
        groups = len(sources)
        channels = SQUEEZE * settings.window // 2
        steps: list[Bijection] = []
        for _ in range(settings.flows):
            network = WaveNet(
                channels // 2,
                channels,
                settings.width,
                [1] * settings.layers,
                groups,
                settings.kernel,
                dropout=settings.dropout,
                normalise=settings.weight_norm,
            )
            steps += [ActNorm(groups, channels), LuMixing(groups, 4), AffineCoupling(network)]
        self.flow = Chain(steps)

    def row_sources(self, key: str, rows: int) -> Tensor | None:
        return even_owners(rows, len(self.sources))

    def features(self, waveform: Tensor) -> Tensor:
        """Map (batch, source, time) to (batch, source, window/2, frame), with whole frame pairs."""
        spectrum = self.stft(nn.functional.pad(waveform, (0, self.stft.hop)))[..., :-1, :]
        spectrum = spectrum[..., : spectrum.shape[-1] // SQUEEZE * SQUEEZE]
        return (power_of(spectrum) + TINY**2) ** (self.settings.exponent / 2)

    def to_channels(self, features: Tensor) -> Tensor:
        """Map (batch, source, bin, frame) to the flow's (batch, source, 2·bin, frame/2)."""
        x = squeeze(features, SQUEEZE)  # Its channels are (bin pair, bin parity, frame parity).
        if self.settings.layout == "bins":
            return x
        return x.unflatten(2, (-1, 2, SQUEEZE)).transpose(2, 4).flatten(2, 4)

    def from_channels(self, x: Tensor) -> Tensor:
        """Undo `to_channels`."""
        if self.settings.layout == "frames":
            x = x.unflatten(2, (SQUEEZE, 2, -1)).transpose(2, 4).flatten(2, 4)
        return unsqueeze(x, SQUEEZE)

    def feature_log_prob(self, features: Tensor) -> Tensor:
        """Map (batch, source, bin, frame) to (batch, source) nats."""
        z, log_det = self.flow(self.to_channels(features))
        return normal_log_prob(z).sum((2, 3)) + log_det

    def log_prob(self, waveform: Tensor, noise_level: Tensor) -> Tensor:
        """Return the (batch, source) log-density of the waveform's features, in nats."""
        return self.feature_log_prob(self.features(waveform))

    def latent_shape(self, frames: int) -> tuple[int, ...]:
        """Return the (source, channel, step) shape of a latent for at least `frames` frames."""
        return len(self.sources), SQUEEZE * self.stft.window // 2, -(-frames // SQUEEZE)

    def decode(self, latent: Tensor) -> tuple[Tensor, Tensor]:
        """Return magnitudes (batch, source, window/2 + 1, frame) and their (batch, source) nats.

        A flow can decode below zero. Such a bin counts as silent, but still passes a gradient,
        so that a search can bring it back.
        """
        x, log_det = self.flow.inverse(latent)
        x = self.from_channels(x)
        floor = (0.1 * self.settings.dither + TINY) ** self.settings.exponent
        magnitude = (x + (x.clamp(min=floor) - x).detach()) ** (1 / self.settings.exponent)
        magnitude = torch.cat([magnitude, magnitude[..., -1:, :]], -2)
        return magnitude, normal_log_prob(latent).sum((2, 3)) + log_det

    def sample(
        self,
        count: int,
        length: int,
        temperature: float = 1.0,
        generator: torch.Generator | None = None,
    ) -> Tensor:
        """Draw (count, source, length) waveforms; Griffin-Lim supplies the phase."""
        frames = length // self.stft.hop + 1
        z = self.level.new_empty(count, *self.latent_shape(frames)).normal_(generator=generator)
        magnitude = self.decode(temperature * z)[0][..., :frames]
        waveform = z.new_empty(count, len(self.sources), length).normal_(generator=generator)
        for _ in range(32):
            waveform = self.stft.inverse(magnitude * self.stft(waveform).sgn(), length)
        return waveform
