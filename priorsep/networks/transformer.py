"""A causal Transformer over tokens, with fused attention and a key-value cache."""

from typing import Any

import torch
from torch import Tensor, nn
from torch.nn.functional import scaled_dot_product_attention

from priorsep.precision import compute_dtype, widen


class Layer(nn.Module):
    """Pre-norm attention with rotary positions, then an MLP."""

    def __init__(self, width: int, attention: int, heads: int, hidden: int) -> None:
        super().__init__()
        self.heads = heads
        self.project = nn.Sequential(nn.LayerNorm(width), nn.Linear(width, 3 * attention))
        self.merge = nn.Linear(attention, width)
        self.mlp = nn.Sequential(
            nn.LayerNorm(width), nn.Linear(width, hidden), nn.GELU(), nn.Linear(hidden, width)
        )

    def forward(
        self, x: Tensor, turn: tuple[Tensor, Tensor], cache: Tensor | None, start: int
    ) -> Tensor:
        """Transform (batch, token, width): a whole sequence, or with `start` one more token."""
        batch, length, _ = x.shape
        projected = self.project(x).view(batch, length, 3, self.heads, -1).permute(2, 0, 3, 1, 4)
        rotated = (
            projected[:2] * turn[0] + projected[:2].roll(projected.shape[-1] // 2, -1) * turn[1]
        )
        (query, key), value = rotated.to(projected.dtype), projected[2]
        if cache is not None:
            cache[0, :, :, start : start + length] = key
            cache[1, :, :, start : start + length] = value
            key, value = cache[:, :, :, : start + length]
        attended = scaled_dot_product_attention(query, key, value, is_causal=start == 0)
        x = x + self.merge(attended.transpose(1, 2).flatten(2))
        return x + self.mlp(x)


class CausalTransformer(nn.Module):
    """Predicts each token from those before it. Index `codes` is the start token.

    Args:
        codes: Size of the vocabulary.
        context: Most tokens that it sees at once.
        layers: Their number.
        width: Of the residual stream.
        attention: Width of queries, keys and values, over all heads.
        heads: Their number.
        hidden: Width of the MLPs.
    """

    def __init__(
        self,
        codes: int,
        context: int,
        layers: int,
        width: int,
        attention: int,
        heads: int,
        hidden: int,
    ) -> None:
        super().__init__()
        self.codes, self.context, self.head_shape = codes, context, (heads, attention // heads)
        self.embedding = nn.Embedding(codes + 1, width)
        self.layers: Any = nn.ModuleList(
            Layer(width, attention, heads, hidden) for _ in range(layers)
        )
        self.head = nn.Sequential(nn.LayerNorm(width), nn.Linear(width, codes))

    def _turn(self, start: int, length: int, device: torch.device) -> tuple[Tensor, Tensor]:
        half = self.head_shape[1] // 2
        speeds = (2.0 * self.context) ** (-torch.arange(half, device=device) / half)
        angles = torch.arange(start, start + length, device=device)[:, None] * speeds
        return angles.cos().repeat(1, 2), torch.cat([-angles.sin(), angles.sin()], 1)

    def hidden(self, inputs: Tensor, cache: Tensor | None = None, start: int = 0) -> Tensor:
        """Map (batch, token) to (batch, token, width), filling `cache` from position `start`."""
        x, turn = self.embedding(inputs), self._turn(start, inputs.shape[1], inputs.device)
        for index, layer in enumerate(self.layers):
            x = layer(x, turn, None if cache is None else cache[index], start)
        return x

    def forward(self, tokens: Tensor) -> Tensor:
        """Map (batch, token) to (batch, token, codes): log-probabilities given the past."""
        inputs = nn.functional.pad(tokens[:, :-1], (1, 0), value=self.codes)
        return widen(self.head(self.hidden(inputs))).log_softmax(-1)


class Decoder:
    """Extends `batch` sequences one token at a time.

    When the context is full, it starts again from the later half, so any length works.

    Attributes:
        log_probs: (batch, codes) for the next token.
    """

    def __init__(self, network: CausalTransformer, batch: int, length: int) -> None:
        self.network, weight = network, network.embedding.weight
        heads, size = network.head_shape
        room, dtype = min(network.context, length + 1), compute_dtype(weight)
        self.cache = weight.new_empty(len(network.layers), 2, batch, heads, room, size, dtype=dtype)
        self.inputs = torch.full((batch, room), network.codes, device=weight.device)
        self._run(0, 1)

    @torch.no_grad()
    def _run(self, start: int, stop: int) -> None:
        hidden = self.network.hidden(self.inputs[:, start:stop], self.cache, start)
        self.log_probs, self.filled = widen(self.network.head(hidden[:, -1])).log_softmax(-1), stop

    def push(self, tokens: Tensor, parents: Tensor | None = None) -> None:
        """Append (batch,) tokens, each to the sequence that `parents` names (default: its own)."""
        filled = start = self.filled
        if parents is not None:
            self.inputs = self.inputs[parents]
            self.cache[..., :filled, :] = self.cache[..., :filled, :].index_select(2, parents)
        if filled == self.inputs.shape[1]:
            kept = filled // 2 - 1
            self.inputs[:, 1 : kept + 1] = self.inputs[:, filled - kept :].clone()
            start, filled = 0, kept + 1
        self.inputs[:, filled] = tokens
        self._run(start, filled + 1)
