"""The noisy predictor of Villasana et al., "Distribution preserving source separation with time
frequency predictive models" (2023): p(X̃ | σ) = ∏ₙ p(x̃ₙ | X̃₍<ₙ₎, σ) over QMF frames.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, Literal

import torch
from torch import Tensor, nn

from priorsep.dsp.qmf import QmfBank
from priorsep.errors import UserError, check_choice, check_range
from priorsep.models.base import NoisyDensity
from priorsep.models.sampling import sample_by_score
from priorsep.networks.band_stack import BAND, BandPredictor
from priorsep.networks.frame_predictor import (
    FramePredictor,
    GaussianMixture,
    LocalPredictor,
    Logistic,
    State,
)
from priorsep.runtime.progress import track
from priorsep.settings import refuse_unused


@dataclass(frozen=True)
class PredictorSettings:
    """The filter bank, network and noise levels of a predictor. The defaults are the paper's.

    Args:
        channels: Channels of the QMF bank.
        overlap: Its filters have 2·overlap·channels taps.
        context: L, the past frames that the first layer sees.
        width: Size of every hidden layer.
        layers: For `lstm`, linear layers in the head and in the conditioning network. For `bands`,
            blocks, each of which doubles how far the network looks back.
        output: `logistic`, or `mixture` of Gaussians, which fits heavy noise far better.
        components: Gaussians in the mixture.
        magnitudes: Also give the LSTM each coefficient's log-magnitude.
        local_width: Hidden size of a network over neighbouring channels, beside the LSTM; 0 for
            none.
        min_noise_db: Lowest noise power in dBFS.
        max_noise_db: Highest noise power in dBFS.
        local_layers: Further layers of that network. Each doubles how far it looks back.
        backbone: `lstm` is the paper's: a convolution over past frames, an LSTM and an MLP. `bands`
            is a causal convolutional network that all bands of channels share. It learns
            recordings far sooner, and needs the `mixture` output.
    """

    former_groups: ClassVar = {
        "lstm": {"backbone": "lstm"},
        "bands": {"backbone": "bands", "output": "mixture"},
    }

    channels: int = 64
    overlap: int = 8
    context: int = 10
    width: int = 1024
    layers: int = 4
    output: Literal["logistic", "mixture"] = "logistic"
    components: int = 3
    magnitudes: bool = False
    local_width: int = 0
    min_noise_db: float = -90.0
    max_noise_db: float = 0.0
    local_layers: int = 0
    backbone: Literal["lstm", "bands"] = "lstm"

    def __post_init__(self) -> None:
        check_choice("backbone", self.backbone, ["lstm", "bands"])
        check_choice("output", self.output, ["logistic", "mixture"])
        check_range(1, 256, context=self.context, layers=self.layers, components=self.components)
        check_range(2, 16384, width=self.width)
        check_range(-200, self.max_noise_db - 1, min_noise_db=self.min_noise_db)
        if self.backbone == "bands" and (self.output != "mixture" or self.channels % BAND):
            raise UserError(
                "the bands backbone does not fit the other settings; use output: mixture, and a "
                f"multiple of {BAND} channels"
            )
        check_range(0, 1024, local_width=self.local_width)
        check_range(0, 10, local_layers=self.local_layers)
        if self.backbone == "bands":
            check_range(1, 10, layers=self.layers)
            unused = ("magnitudes", "local_width", "local_layers")
            refuse_unused(self, "with the bands backbone", *unused)
        if self.output == "logistic":
            refuse_unused(self, "with the logistic output", "components")
        if not self.local_width:
            refuse_unused(self, "without local_width", "local_layers")


class QmfPredictor(NoisyDensity):
    """An autoregressive prior of one source. Its bank is orthonormal, so the density and the
    score of the frames are those of the waveform.

    p(X̃ | σ) = ∏ₙ p(x̃ₙ | X̃₍<ₙ₎, σ) (Villasana et al., 2023, eq. 7).

    References:
        Villasana et al. (2023), https://arxiv.org/abs/2303.05896
    """

    family = "predictor"
    settings_type = PredictorSettings
    settings: PredictorSettings

    def __init__(
        self, sources: Sequence[str], sample_rate: int, settings: PredictorSettings
    ) -> None:
        super().__init__(sources, sample_rate, settings)
        if len(sources) != 1:
            raise UserError(f"a predictor models one source; set data.source to one of {sources}")
        self.hop = settings.channels
        self.noise_range = (10 ** (settings.min_noise_db / 20), 10 ** (settings.max_noise_db / 20))
        self.bank = QmfBank(settings.channels, settings.overlap)
        logistic = settings.output == "logistic"
        self.distribution = Logistic if logistic else GaussianMixture
        self.network: FramePredictor | BandPredictor
        self.local: LocalPredictor | None = None
        if settings.backbone == "bands":
            self.network = BandPredictor(
                self.hop, settings.components, settings.context, settings.width, settings.layers
            )
            self._memory = 2**settings.layers - 1  # Frames that it sees before the context.
            return
        features = 1 + settings.magnitudes
        outputs = 2 if logistic else 3 * settings.components
        self.network = FramePredictor(
            self.hop * features,
            self.hop * outputs,
            settings.context,
            settings.width,
            settings.layers,
        )
        if settings.local_width:
            self.local = LocalPredictor(
                features,
                self.hop,
                outputs,
                settings.context,
                settings.local_width,
                settings.local_layers,
            )
        self._memory = 2**settings.local_layers - 1  # Frames that `local` sees before the context.

    def solver_defaults(self) -> dict[str, object]:
        if self.settings.backbone != "bands":
            return {}
        return self._few_large_steps(steps=20, boost_db=2.0)

    def _deviation(self, noise_level: Tensor) -> Tensor:
        """Return the (batch, 1, 1) RMS of noisy frames. The network works in that unit."""
        return (self.level.square() + noise_level.square()).sqrt()[:, None, None]

    def _predict(
        self, past: Tensor, noise_level: Tensor, state: State | None, earlier: int = 0
    ) -> tuple[Logistic | GaussianMixture, State | None]:
        """Predict from (batch, frame, channel), whose first `earlier` frames `state` has seen."""
        low, high = self.noise_range
        position = ((noise_level / low).log() / math.log(high / low)).clamp(0, 1)
        relative = noise_level[:, None, None] / self._deviation(noise_level)
        if isinstance(self.network, BandPredictor):
            parameters = self.network(past, relative, position)[:, earlier:]
            return GaussianMixture(parameters, relative), None
        if self.settings.magnitudes:
            past = torch.cat([past, 0.25 * (past.square() + relative.square()).log() + 0.5], -1)
        parameters, state = self.network(past[:, earlier:], position, state)
        if self.local is not None:
            parameters = parameters + self.local(past, position)[:, earlier:]
        return self.distribution(parameters.unflatten(-1, (self.hop, -1)), relative), state

    def frame_log_prob(
        self,
        frames: Tensor,
        noise_level: Tensor,
        start: int = 0,
        stop: int | None = None,
        state: State | None = None,
    ) -> tuple[Tensor, State | None]:
        """Return log p of each of the frames `start` to `stop` given its past, and the state.

        Args:
            frames: Noisy (batch, frame, channel). Silence precedes the first.
            noise_level: (batch,) σ.
            start: The first frame to predict.
            stop: The frame after the last. Default: the end.
            state: The LSTM's state after the frames before `start`. The bands backbone has none.
        """
        deviation = self._deviation(noise_level)
        context = self.settings.context
        earlier = min(start, self._memory)
        x = (
            nn.functional.pad(frames[:, :stop], (0, 0, context, 0))[:, start - earlier :]
            / deviation
        )
        distribution, state = self._predict(x[:, :-1], noise_level, state, earlier)
        return distribution.log_prob(x[:, earlier + context :]) - deviation.log(), state

    def log_prob(self, waveform: Tensor, noise_level: Tensor) -> Tensor:
        frames = self.bank.analyse(waveform[:, 0])
        noise_level = noise_level.clamp(min=self.noise_range[0])
        return self.frame_log_prob(frames, noise_level)[0].sum((1, 2))[:, None]

    def sample(
        self,
        count: int,
        length: int,
        temperature: float = 1.0,
        generator: torch.Generator | None = None,
    ) -> Tensor:
        """Draw (count, 1, length) waveforms frame by frame, at the lowest noise level.

        The bands backbone predicts each size from the one before, so its own draws can grow
        without bound. It follows its score instead, and removes the lowest level's audible noise.
        """
        if self.settings.backbone == "bands":
            return sample_by_score(self, count, length, temperature, generator)
        noise_level = self.level.new_full((count,), self.noise_range[0])
        past = self.level.new_zeros(count, self.settings.context, self.hop)
        frames = []
        state = None
        for _ in track(range(-(-length // self.hop)), "Sampling"):
            earlier = past.shape[1] - self.settings.context
            distribution, state = self._predict(past, noise_level, state, earlier)
            frames.append(distribution.sample(temperature, generator))
            past = torch.cat([past[:, int(earlier == self._memory) :], frames[-1]], 1)
        coefficients = torch.cat(frames, 1) * self._deviation(noise_level)
        return self.bank.synthesise(coefficients, len(frames) * self.hop)[:, None, :length]
