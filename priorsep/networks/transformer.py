"""A causal Transformer over tokens, with fused attention."""

import torch
from torch import Tensor, nn
from torch.nn.functional import scaled_dot_product_attention

from priorsep.runtime.precision import widen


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

    def forward(self, x: Tensor, turn: tuple[Tensor, Tensor], cache: Tensor | None) -> Tensor:
        """Transform (batch, token, width), and put its keys and values at the start of `cache`."""
        batch, length, _ = x.shape
        projected = self.project(x).view(batch, length, 3, self.heads, -1).permute(2, 0, 3, 1, 4)
        rotated = (
            projected[:2] * turn[0] + projected[:2].roll(projected.shape[-1] // 2, -1) * turn[1]
        )
        (query, key) = rotated.to(projected.dtype)
        value = projected[2]
        if cache is not None:
            cache[0, :, :, :length] = key
            cache[1, :, :, :length] = value
        attended = scaled_dot_product_attention(query, key, value, is_causal=True)
        x = x + self.merge(attended.transpose(1, 2).flatten(2))
        return x + self.mlp(x)


class CausalTransformer(nn.Module):
    """Predicts each token from those before it. Index `codes` is the start token.

    `codes` is the size of the vocabulary, and the other arguments are `TransformerSize`'s.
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
        self.codes = codes
        self.context = context
        self.head_shape = (heads, attention // heads)
        self.embedding = nn.Embedding(codes + 1, width)
        self.layers = nn.ModuleList(Layer(width, attention, heads, hidden) for _ in range(layers))
        self.head = nn.Sequential(nn.LayerNorm(width), nn.Linear(width, codes))

    def turns(self, length: int, device: torch.device) -> tuple[Tensor, Tensor]:
        """Return the (position, head size) factors of a vector and of its rolled copy."""
        half = self.head_shape[1] // 2
        speeds = (2.0 * self.context) ** (-torch.arange(half, device=device) / half)
        angles = torch.arange(length, device=device)[:, None] * speeds
        return angles.cos().repeat(1, 2), torch.cat([-angles.sin(), angles.sin()], 1)

    def hidden(self, inputs: Tensor, cache: Tensor | None = None) -> Tensor:
        """Map (batch, token) to (batch, token, width), filling `cache`."""
        x = self.embedding(inputs)
        turn = self.turns(inputs.shape[1], inputs.device)
        for index, layer in enumerate(self.layers):
            x = layer(x, turn, None if cache is None else cache[index])
        return x

    def forward(self, tokens: Tensor) -> Tensor:
        """Map (batch, token) to (batch, token, codes): log-probabilities given the past."""
        inputs = nn.functional.pad(tokens[:, :-1], (1, 0), value=self.codes)
        return widen(self.head(self.hidden(inputs))).log_softmax(-1)
