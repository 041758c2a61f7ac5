"""The baselines: the papers' equations in ordinary PyTorch, on the weights of our models.

Nothing here is slowed on purpose. Each uses PyTorch's own layers and keeps a batch together, and
each lacks only what its docstring says.
"""

import copy
import math
from collections.abc import Iterator, Sequence
from typing import TypeVar

import torch
from torch import Tensor, nn

from priorsep.kernels.switch import plain_pytorch
from priorsep.models.protocols import Density, Dictionary, SpectrogramDecoder
from priorsep.networks.flow_layers import AffineCoupling, normal_log_prob
from priorsep.networks.grouped_mlp import GroupedMlp
from priorsep.networks.mixing import LuMixing
from priorsep.networks.transformer import CausalTransformer
from priorsep.networks.wavenet import WaveNet
from priorsep.solvers.dictionary_search import Search
from priorsep.solvers.langevin_settings import Step

Model = TypeVar("Model", bound=nn.Module)


def pair_posterior(
    first: Tensor, second: Tensor, codes: Tensor, table: Tensor, token: int, sigma: float
) -> Tensor:
    """Return the whole (batch, K, K) posterior from (batch, K) log-priors."""
    log_likelihood = -(codes - codes[token]).square().sum(1)[table] / (2 * sigma**2)
    joint = first[:, :, None] + second[:, None, :] + log_likelihood
    return joint.flatten(1).softmax(1).view_as(joint)


def draw_pairs(posterior: Tensor, generator: torch.Generator) -> Tensor:
    """Draw (2, batch) tokens by inverse CDFs, which is far faster than `multinomial` over K²."""

    def draw(weights: Tensor) -> Tensor:
        uniform = 1 - torch.empty_like(weights[:, :1]).uniform_(generator=generator)
        return (weights.cumsum(1) < uniform * weights.sum(1, keepdim=True)).sum(1)

    first = draw(posterior.sum(2))
    return torch.stack([first, draw(posterior[range(len(first)), first])])


def decode_tokens(network: CausalTransformer, tokens: Tensor) -> Tensor:
    """Return (batch, token, K) log-probabilities, running over the whole prefix for each."""
    inputs = nn.functional.pad(tokens, (1, 0), value=network.codes)
    last = [network.hidden(inputs[:, :n])[:, -1].clone() for n in range(1, inputs.shape[1])]
    return network.head(torch.stack(last, 1)).log_softmax(-1)


def _half(layer: nn.Module, which: int) -> nn.Module:
    """Return a layer of its own for one half of each group's output channels."""
    assert isinstance(layer, nn.Conv1d) and not isinstance(layer.padding, str)
    groups = layer.groups
    size = layer.kernel_size[0]
    half = nn.Conv1d(
        layer.in_channels,
        layer.out_channels // 2,
        size,
        1,
        layer.padding[0],
        layer.dilation[0],
        groups,
    )
    for name in ("weight", "bias"):
        values = getattr(layer, name).detach().unflatten(0, (groups, 2, -1))[:, which]
        setattr(half, name, nn.Parameter(values.flatten(0, 1).clone()))
    normalised = nn.utils.parametrize.is_parametrized(layer)
    return nn.utils.parametrizations.weight_norm(half) if normalised else half


class SeparateWaveNet(nn.Module):
    """A WaveNet with one `Conv1d` each for filter, gate, residual and skip."""

    def __init__(self, ours: WaveNet) -> None:
        super().__init__()
        self.start = ours.start
        self.head = ours.head
        self.end = ours.end
        self.activation = ours.activation
        self.filters = nn.ModuleList(_half(layer, 0) for layer in ours.gates)
        self.gates = nn.ModuleList(_half(layer, 1) for layer in ours.gates)
        *inner, last = ours.mixers
        self.residuals = nn.ModuleList(_half(layer, 0) for layer in inner)
        self.skips = nn.ModuleList([*(_half(layer, 1) for layer in inner), last])

    def forward(self, x: Tensor, condition: None = None) -> Tensor:
        h = self.start(x.flatten(1, 2))
        skips = 0
        for n, skip in enumerate(self.skips):
            gated = self.filters[n](h).tanh() * self.gates[n](h).sigmoid()
            skips = skips + skip(gated)
            if n < len(self.residuals):
                h = (h + self.residuals[n](gated)) * math.sqrt(0.5)
        h = self.end(self.activation(self.head(self.activation(skips))))
        return h.unflatten(1, (x.shape[1], -1))


class PlainMlp(GroupedMlp):
    """One MLP of `nn.functional.linear` layers."""

    def forward(self, x: Tensor, condition: Tensor | None = None) -> Tensor:
        h = x.mT
        for index, (weight, bias) in enumerate(zip(self.weights, self.biases, strict=True)):
            h = nn.functional.linear(self.activation(h) if index else h, weight[0], bias[0, :, 0])
        return h.mT


class UncachedMixing(LuMixing):
    """Builds and inverts its matrix at each use."""

    def _inverted(self) -> Tensor:
        return torch.linalg.inv(self._matrix())


def transcribed(model: Model) -> Model:
    """Copy a flow, with the layers above in place of ours."""
    model = copy.deepcopy(model)
    for module in list(model.modules()):
        if isinstance(module, AffineCoupling) and isinstance(module.network, WaveNet):
            module.network = SeparateWaveNet(module.network)
        elif isinstance(module, GroupedMlp):
            module.__class__ = PlainMlp
        elif isinstance(module, LuMixing):
            module.__class__ = UncachedMixing
    return model


def latent_search(
    priors: Sequence[SpectrogramDecoder], target: Tensor, lr: float
) -> Iterator[Tensor]:
    """Yield each iteration's magnitudes, with the sources decoded in turn."""
    frames = target.shape[-1]
    latents = [target.new_zeros(1, *p.latent_shape(frames), requires_grad=True) for p in priors]
    optimizer = torch.optim.Adam(latents, lr, eps=1e-12)
    while True:
        parts = [p.decode(z)[0][..., :frames] for p, z in zip(priors, latents, strict=True)]
        magnitudes = torch.cat(parts, 1)
        yield magnitudes.detach()
        total = magnitudes.sum(1)
        optimizer.zero_grad()
        (target * (target / total).log() - target + total).mean().backward()
        optimizer.step()


def dictionary_search(
    model: Dictionary, spectrogram: Tensor, z: Tensor, h: Tensor, settings: Search
) -> Iterator[Tensor]:
    """Yield each iteration's H. W is decoded for Z's update and again for H's."""
    on_z = torch.optim.Adam([z.requires_grad_()], settings.latent_lr)
    on_h = torch.optim.Adam([h.requires_grad_()], settings.lr)

    def cost(z: Tensor, h: Tensor) -> Tensor:
        estimate = torch.einsum("kdn,knt->dt", model.entries(z).relu(), h)
        nll = (-normal_log_prob(z).mean(1) * h.sum(2)).sum() / h.sum()
        return (spectrogram - estimate).norm() + 1e-4 * nll

    while True:
        yield h.detach().clone()
        for optimizer, arguments in ((on_z, (z, h.detach())), (on_h, (z.detach(), h))):
            optimizer.zero_grad()
            value = cost(*arguments)
            value.backward()
            optimizer.step()
        h.detach().clamp_(min=0)
        value.item()  # For the stopping rule.


def langevin_step(
    priors: Sequence[Density], mixture: Tensor, step: Step, generator: torch.Generator
) -> Tensor:
    """Start (1, source, time) at the noisy mixture and update it once, without kernels."""
    noise = mixture.new_empty(1, len(priors), mixture.shape[-1])
    x = mixture / len(priors) + step.noise_level * noise.normal_(generator=generator)
    x.requires_grad_()
    with plain_pytorch():
        for index, prior in enumerate(priors):
            prior.log_prob(x[:, index, None], x.new_full((1,), step.noise_level)).sum().backward()
    assert x.grad is not None
    drift = step.noise_level**2 * x.grad + (mixture - x.detach().sum(1)) / len(priors)
    return step.rate * drift + x.detach() + step.deviation * noise.normal_(generator=generator)
