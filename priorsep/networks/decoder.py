"""Running a causal Transformer one token at a time, with a key-value cache."""

from collections.abc import Callable
from functools import partial

import torch
from torch import Tensor, nn
from torch.nn.functional import scaled_dot_product_attention

from priorsep.networks.transformer import CausalTransformer, Layer
from priorsep.runtime.precision import compute_dtype, widen


def _linear(layer: nn.Module) -> Callable[[Tensor], Tensor]:
    """Return a layer as a function of (rows, inputs), with its weights cast once."""
    assert isinstance(layer, nn.Linear)
    dtype = compute_dtype(layer.weight)
    weight = layer.weight.detach().to(dtype)
    return partial(nn.functional.linear, weight=weight, bias=layer.bias.detach().to(dtype))


def _norm(norm: nn.Module) -> Callable[[Tensor], Tensor]:
    assert isinstance(norm, nn.LayerNorm)
    shape = norm.normalized_shape
    weight = norm.weight
    bias = norm.bias
    eps = norm.eps
    return lambda x: torch.layer_norm(x, shape, weight, bias, eps)


class _Step:
    """A `Layer` for one token, in few calls: at this size, each call's own cost counts."""

    def __init__(self, layer: nn.Module, cache: Tensor) -> None:
        assert isinstance(layer, Layer)
        (norm, project) = layer.project
        (mlp_norm, first, _, second) = layer.mlp
        self.keys, self.values = cache
        self.norm = _norm(norm)
        self.mlp_norm = _norm(mlp_norm)
        self.project, self.merge, self.first, self.second = map(
            _linear, (project, layer.merge, first, second)
        )

    def __call__(self, x: Tensor, turn: Tensor, place: int) -> Tensor:
        """Transform (batch, width). `turn` is the position's rotation, as a matrix."""
        projected = self.project(self.norm(x)).view(len(x), 3, self.keys.shape[1], 1, -1)
        query, key, _ = (projected @ turn).unbind(1)
        self.keys.narrow(2, place, 1).copy_(key)
        self.values.narrow(2, place, 1).copy_(projected.select(1, 2))
        keys = self.keys.narrow(2, 0, place + 1)
        values = self.values.narrow(2, 0, place + 1)
        x = x + self.merge(scaled_dot_product_attention(query, keys, values).flatten(1))
        return x + self.second(nn.functional.gelu(self.first(self.mlp_norm(x))))


class Decoder:
    """Extends `batch` sequences one token at a time, with the network's present weights.

    When the context is full, it starts again from the later half, so any length works.

    Attributes:
        log_probs: (batch, codes) for the next token.
    """

    def __init__(self, network: CausalTransformer, batch: int, length: int) -> None:
        self.network = network
        weight = network.embedding.weight
        heads, size = network.head_shape
        room = min(network.context, length + 1)
        dtype = compute_dtype(weight)
        self.cache = weight.new_empty(len(network.layers), 2, batch, heads, room, size, dtype=dtype)
        self.inputs = torch.full((batch, room), network.codes, device=weight.device)
        self.steps = [_Step(*pair) for pair in zip(network.layers, self.cache, strict=True)]
        self.norm = _norm(network.head[0])
        self.head = _linear(network.head[1])
        self.cosines, self.sines = network.turns(room, weight.device)
        self.same = torch.eye(size, device=weight.device, dtype=weight.dtype)
        self.rolled = self.same.roll(size // 2, 1)
        self._run(0, 1)

    @torch.no_grad()
    def _run(self, start: int, stop: int) -> None:
        """Take in one more token, or all from the first."""
        if stop - start == 1:
            x = self.network.embedding(self.inputs.select(1, start))
            turn = torch.addcmul(self.same * self.cosines[start], self.rolled, self.sines[start])
            for step in self.steps:
                x = step(x, turn, start)
        else:
            x = self.network.hidden(self.inputs[:, :stop], self.cache)[:, -1]
        self.log_probs = widen(self.head(self.norm(x))).log_softmax(-1)
        self.filled = stop

    def _inherit(self, parents: Tensor) -> None:
        """Make each sequence a copy of its parent. Most share their past, which needs no copy."""
        inherited = self.inputs[parents]
        rows, places = (inherited != self.inputs)[:, : self.filled].nonzero().T
        self.inputs = inherited
        if len(rows):
            moved = rows.unique()
            cache = self.cache[..., int(places.min()) : self.filled, :]
            cache[:, :, moved] = cache[:, :, parents[moved]]

    def push(self, tokens: Tensor, parents: Tensor | None = None) -> None:
        """Append (batch,) tokens, each to the sequence that `parents` names (default: its own)."""
        filled = start = self.filled
        if parents is not None:
            self._inherit(parents)
        if filled == self.inputs.shape[1]:
            kept = filled // 2 - 1
            self.inputs[:, 1 : kept + 1] = self.inputs[:, filled - kept :].clone()
            start = 0
            filled = kept + 1
        self.inputs[:, filled] = tokens
        self._run(start, filled + 1)
