"""The network and the output distributions of the QMF predictor."""

import itertools
import math
from contextlib import nullcontext

import torch
from torch import Tensor, nn

from priorsep.networks.flow_layers import normal_log_prob
from priorsep.runtime.devices import cpu_has_bfloat16
from priorsep.runtime.precision import compute_dtype, no_autocast, widen

State = tuple[Tensor, Tensor]
_MOST_FRAMES = 65_535  # cuDNN's LSTM fails on longer sequences.


def mlp(*sizes: int) -> nn.Sequential:
    """Linear layers between the given sizes, with a ReLU between each two."""
    pairs = itertools.pairwise(sizes)
    return nn.Sequential(*[m for a, b in pairs for m in (nn.Linear(a, b), nn.ReLU())][:-1])


class FramePredictor(nn.Module):
    """Convolution over past frames, plus the noise level's embedding; an LSTM; an MLP.

    Args:
        inputs: Features of a frame.
        outputs: Parameters of a frame's distribution.
        context: L, the frames that the convolution sees.
        width: Size of every hidden layer.
        layers: Linear layers in the head and in the conditioning network.
    """

    frequencies: Tensor

    def __init__(self, inputs: int, outputs: int, context: int, width: int, layers: int) -> None:
        super().__init__()
        self.conv = nn.Conv1d(inputs, width, context)
        self.register_buffer("frequencies", torch.randn(width // 2))
        self.conditioning = mlp(width // 2 * 2, *[width] * layers)
        self.lstm = nn.LSTM(width, width, batch_first=True)
        self.head = mlp(*[width] * layers, outputs)

    def train(self, mode: bool = True) -> "FramePredictor":
        """Keep the LSTM, which has no dropout, in training mode: cuDNN's backward needs that."""
        super().train(mode)
        self.lstm.train()
        return self

    def recur(self, h: Tensor, state: State | None) -> tuple[Tensor, State]:
        """Run the LSTM over (batch, frame, width), in float32 under autocast too.

        Not every CPU has an LSTM for 16 bits. And cuDNN's would run in float16 even under
        bfloat16 autocast, where no loss scaling keeps its gradients from underflowing. Only a
        frozen LSTM on a CPU with native bfloat16 follows autocast.
        """
        is_native = h.is_cpu and compute_dtype(h) == torch.bfloat16 and cpu_has_bfloat16()
        is_frozen = not self.conv.weight.requires_grad
        outputs = []
        with nullcontext() if is_native and is_frozen else no_autocast(h):
            for part in widen(h).split(_MOST_FRAMES, 1):
                output, state = self.lstm(part, state)
                outputs.append(output)
        assert state is not None
        return torch.cat(outputs, 1) if len(outputs) > 1 else outputs[0], state

    def forward(
        self, past: Tensor, position: Tensor, state: State | None = None
    ) -> tuple[Tensor, State]:
        """Map (batch, frame + L − 1, inputs) to (batch, frame, outputs), and the LSTM's state.

        Output n sees inputs up to n + L − 1. `position` is the (batch,) noise level, in [0, 1].
        """
        angles = 2 * math.pi * position[:, None] * self.frequencies
        embedding = self.conditioning(torch.cat([angles.sin(), angles.cos()], 1))
        h = self.conv(past.mT).mT + embedding[:, None]
        h, state = self.recur(h, state)
        h = self.head[:-1](h)
        with no_autocast(h):
            return self.head[-1](widen(h)), (widen(state[0]), widen(state[1]))


class LocalPredictor(nn.Module):
    """A small network that all channels share, from each one's neighbours in the past frames.

    A partial goes on where it was. In a bank of many channels, the LSTM is too narrow to carry
    that for each of them.

    Args:
        features: Of a coefficient.
        channels: Of the bank.
        outputs: Parameters of a coefficient's distribution.
        context: Past frames that it sees.
        width: Hidden size.
        layers: Further layers, which look back 1, 2, 4, … more frames and further to each side.
    """

    def __init__(
        self, features: int, channels: int, outputs: int, context: int, width: int, layers: int = 0
    ) -> None:
        super().__init__()
        self.first = nn.Conv2d(features, width, (context, 7), padding=(0, 3))
        self.channel = nn.Parameter(torch.zeros(channels * width))
        self.level = mlp(1, width, width)
        self.second = nn.Conv2d(width, width, (1, 5), padding=(0, 6), dilation=(1, 3))
        self.further = nn.ModuleList(
            nn.Conv2d(
                width, width, (2, 3), padding=(0, 3 ** (n % 3)), dilation=(2**n, 3 ** (n % 3))
            )
            for n in range(layers)
        )
        self.last = nn.Linear(width, outputs)

    def forward(self, past: Tensor, position: Tensor) -> Tensor:
        """Map (batch, frame + L − 1, features·channel) to (batch, frame, channel·outputs)."""
        x = past.unflatten(2, (self.first.in_channels, -1)).transpose(1, 2)
        h = self.first(x.contiguous(memory_format=torch.channels_last))
        bias = self.channel.view(x.shape[3], -1) + self.level(position[:, None, None, None])
        h = nn.functional.silu(h + bias.permute(0, 3, 1, 2).to(h.dtype))
        h = h + nn.functional.silu(self.second(h))
        for n, layer in enumerate(self.further):
            h = h + nn.functional.silu(layer(nn.functional.pad(h, (0, 0, 2**n, 0))))
        return widen(self.last(h.permute(0, 2, 3, 1)).flatten(2))


class Logistic:
    """The paper's output: density sech²((x − μ)/2s)/4s, from (…, 2) parameters."""

    def __init__(self, parameters: Tensor, noise_level: Tensor) -> None:
        self.mean, raw = parameters.unbind(-1)
        # Nothing noisy is narrower than its noise, whose logistic scale is about σ/2.
        self.scale = raw.clamp(max=8).exp() + 0.25 * noise_level

    def log_prob(self, x: Tensor) -> Tensor:
        """Return each element's log-density."""
        z = (x - self.mean) / self.scale
        return -z - 2 * nn.functional.softplus(-z) - self.scale.log()

    def sample(self, temperature: float, generator: torch.Generator | None) -> Tensor:
        """Draw each element."""
        uniform = torch.empty_like(self.mean).uniform_(generator=generator)
        return self.mean + temperature * self.scale * uniform.logit(1e-7)


class GaussianMixture:
    """Gaussians whose variances include the noise's, from (…, 3·components) parameters."""

    def __init__(self, parameters: Tensor, noise_level: Tensor) -> None:
        logits, self.means, raw = parameters.chunk(3, -1)
        self.log_weights = logits.log_softmax(-1)
        self.variances = (2 * raw.clamp(max=8)).exp() + noise_level[..., None].square()

    def log_prob(self, x: Tensor) -> Tensor:
        """Return each element's log-density."""
        z = (x[..., None] - self.means) * self.variances.rsqrt()
        return (self.log_weights + normal_log_prob(z) - 0.5 * self.variances.log()).logsumexp(-1)

    def sample(self, temperature: float, generator: torch.Generator | None) -> Tensor:
        """Draw each element."""
        gumbel = -torch.empty_like(self.means).exponential_(generator=generator).log()
        noise = torch.empty_like(self.means).normal_(generator=generator)
        draws = self.means + temperature * self.variances.sqrt() * noise
        return draws.gather(-1, (self.log_weights + gumbel).argmax(-1, keepdim=True))[..., 0]
