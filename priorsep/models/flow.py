"""The FloWaveNet prior of Frank, "Unsupervised musical source separation" (2020)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import ClassVar, Literal, cast

import torch
from torch import Tensor

from priorsep.errors import UserError, check_choice, check_range
from priorsep.kernels.convolution import FastWaveNet
from priorsep.models.base import NoisyDensity
from priorsep.models.inheritance import even_owners
from priorsep.networks.band_stack import BAND
from priorsep.networks.flow_layers import normal_log_prob
from priorsep.networks.flowavenet import FloWaveNet
from priorsep.networks.frame_flow import FrameFlow
from priorsep.networks.wavenet import WaveNet, fourier_features
from priorsep.settings import refuse_unused

NOISE_FEATURES = 8


@dataclass(frozen=True)
class FlowSettings:
    """The network and the noise levels of a flow prior.

    The network is the thesis's FloWaveNet, over the samples of the waveform. With `bank`, it is a
    flow over the frames of a QMF bank, for one source and a range of noise levels, and only
    `blocks`, `layers` and `width` shape it.

    Args:
        blocks: Blocks, each of which halves the length.
        flows: Couplings in a block.
        layers: Layers in a coupling.
        width: Hidden channels.
        dilation_base: Layer i has dilation `dilation_base`ⁱ.
        first_squeeze: The first block's squeeze, a power of two.
        factor_every: Blocks between two multi-scale splits; 0 for none.
        activation: The thesis has `relu`. With `silu` the score is continuous.
        resonator: Let each coupling see what is periodic over the whole signal.
        weight_norm: Use weight normalisation.
        noise_level: Standard deviation of the training noise, or its lower end.
        max_noise_level: If set, the model is conditioned on levels up to this one.
        bank: Channels of the QMF bank, a multiple of 4.
        learned_gaussians: At each split, a two-layer WaveNet predicts the mean and the deviation
            of the latents that leave, as in the thesis's program.
    """

    former_groups: ClassVar = {"wavenet": {"bank": None}, "bands": {"bank": 256}}

    blocks: int = 4
    flows: int = 6
    layers: int = 10
    width: int = 32
    dilation_base: int = 2
    first_squeeze: int = 2
    factor_every: int = 2
    activation: Literal["silu", "relu"] = "silu"
    resonator: bool = False
    weight_norm: bool = False
    noise_level: float = 0.0
    max_noise_level: float | None = None
    bank: int | None = None
    learned_gaussians: bool = False

    def __post_init__(self) -> None:
        check_range(1, 16, blocks=self.blocks, layers=self.layers)
        check_range(1, 4096, width=self.width)
        check_range(0, 100, noise_level=self.noise_level)
        if self.max_noise_level is not None and not 0 < self.noise_level < self.max_noise_level:
            raise UserError("with max_noise_level, set noise_level above 0 and below it")
        check_choice("activation", self.activation, ["silu", "relu"])
        check_range(1, 16, dilation_base=self.dilation_base)
        check_range(1, 2**24, largest_dilation=self.dilation_base ** (self.layers - 1))
        check_range(1, 64, flows=self.flows)
        check_range(0, 100, factor_every=self.factor_every)
        if self.first_squeeze not in [2**power for power in range(1, 11)]:
            raise UserError(f"first_squeeze is {self.first_squeeze}; use 2, 4, 8, … or 1024")
        if not 0 < self.factor_every < self.blocks:
            refuse_unused(self, "without a split", "learned_gaussians")
        if self.bank is None:
            return
        refuse_unused(self, "with bank", "flows", "dilation_base", "first_squeeze", "factor_every")
        refuse_unused(self, "with bank", "activation", "resonator", "weight_norm")
        refuse_unused(self, "with bank", "learned_gaussians")
        if self.bank % BAND or self.max_noise_level is None:
            raise UserError(f"with bank, set max_noise_level, and use a multiple of {BAND}")


def _flowavenet(size: FlowSettings, groups: int, conditions: int) -> FloWaveNet:
    def wavenet(layers: int, inputs: int, outputs: int) -> WaveNet:
        return FastWaveNet(
            inputs,
            outputs,
            size.width,
            [size.dilation_base**layer for layer in range(layers)],
            groups,
            conditions=conditions,
            normalise=size.weight_norm,
            activation=size.activation,
            resonator=size.resonator,
        )

    return FloWaveNet(
        partial(wavenet, size.layers),
        groups,
        size.blocks,
        size.flows,
        size.factor_every,
        size.first_squeeze,
        partial(wavenet, 2) if size.learned_gaussians else None,
    )


class FlowPrior(NoisyDensity):
    """One FloWaveNet for each source, held as the groups of one network.

    log p(x) = log N(f(x); 0, I) + log|det ∂f/∂x| (Frank, 2020, eq. 39).

    References:
        Frank (2020), https://github.com/morris-frank/unsupervised-source-separation

    Attributes:
        hop: Signal lengths must be a multiple of this.
        noise_range: Lowest and highest noise level that the model was trained on.

    Example:
        >>> prior = FlowPrior(["piano"], 16000, FlowSettings(blocks=2, flows=1, layers=2, width=8))
        >>> audio = 0.1 * torch.randn(3, 1, 64)
        >>> prior.log_prob(audio, torch.zeros(3)).shape, prior.score(audio, torch.zeros(3)).shape
        (torch.Size([3, 1]), torch.Size([3, 1, 64]))
    """

    family = "flow"
    settings_type = FlowSettings
    settings: FlowSettings

    def __init__(self, sources: Sequence[str], sample_rate: int, settings: FlowSettings) -> None:
        super().__init__(sources, sample_rate, settings)
        self.noise_range = (settings.noise_level, settings.max_noise_level or settings.noise_level)
        self.flow: FloWaveNet | FrameFlow
        if settings.bank is None:
            conditions = NOISE_FEATURES if settings.max_noise_level else 0
            self.flow = _flowavenet(settings, len(sources), conditions)
        elif len(sources) == 1:
            self.flow = FrameFlow(settings.bank, settings.blocks, settings.width, settings.layers)
        else:
            raise UserError(
                f"with bank, a flow has one source; set data.source to one of {sources}"
            )
        self.hop = self.flow.hop

    def row_sources(self, key: str, rows: int) -> Tensor | None:
        if key.endswith("film.weight"):
            wavenet = cast(WaveNet, self.get_submodule(key.removesuffix(".film.weight")))
            return wavenet.film_groups()
        return even_owners(rows, len(self.sources))

    def solver_defaults(self) -> dict[str, object]:
        if self.settings.bank is None:
            return {}
        return self._few_large_steps(steps=32, boost_db=6.0)

    def _conditioning(self, noise_level: Tensor) -> tuple[Tensor | None, Tensor]:
        """Return the couplings' features and the (batch, source, 1) RMS of the noisy input."""
        low, high = self.noise_range
        noise_level = noise_level.clamp(low, high)
        deviation = (self.level.square() + noise_level[:, None].square()).sqrt()[..., None]
        if low == high:
            return None, deviation
        position = (noise_level / low).log() / math.log(high / low)
        if self.settings.bank is not None:
            return torch.stack([noise_level / deviation[:, 0, 0], position], 1), deviation
        return fourier_features(position, NOISE_FEATURES), deviation

    def log_prob_terms(self, waveform: Tensor, noise_level: Tensor) -> tuple[Tensor, Tensor]:
        """Return `log_prob`'s two (batch, source) terms: log p(f(x)) and log|det ∂f/∂x|.

        The first is standard normal, or holds the learned Gaussians with their −log σ.
        """
        condition, deviation = self._conditioning(noise_level)
        x = (waveform / deviation).unsqueeze(2)
        if isinstance(self.flow, FloWaveNet):
            z, log_det, narrowing = self.flow.terms(x, condition)
        else:
            z, log_det = self.flow(x, condition)
            narrowing = torch.zeros_like(log_det)
        log_det = log_det - waveform.shape[-1] * deviation[..., 0].log()
        return normal_log_prob(z).sum((2, 3)) + narrowing, log_det

    def log_prob(self, waveform: Tensor, noise_level: Tensor) -> Tensor:
        latent, log_det = self.log_prob_terms(waveform, noise_level)
        return latent + log_det

    def sample(
        self,
        count: int,
        length: int,
        temperature: float = 1.0,
        generator: torch.Generator | None = None,
    ) -> Tensor:
        """Draw (count, source, length) waveforms at the lowest noise level.

        A flow with a bank, whose lowest level is audible, then removes that noise.
        """
        shape = (count, len(self.sources), 1, length + -length % self.hop)
        z = temperature * torch.randn(shape, device=self.level.device, generator=generator)
        condition, deviation = self._conditioning(z.new_zeros(count))
        waveform = self.flow.inverse(z, condition)[0][:, :, 0] * deviation
        if self.settings.bank is not None:
            waveform = self.denoise(waveform)
        return waveform[..., :length]
