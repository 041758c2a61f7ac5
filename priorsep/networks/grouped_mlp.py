"""The coupling network of the note dictionaries."""

import itertools
import math
from collections.abc import Sequence

import torch
from torch import Tensor, nn


class GroupedMlp(nn.Module):
    """An MLP for each group, on (batch, group, channel, frame). Its output starts at zero."""

    def __init__(self, groups: int, sizes: Sequence[int], activation: nn.Module) -> None:
        super().__init__()
        pairs = list(itertools.pairwise(sizes))
        self.weights = nn.ParameterList(torch.empty(groups, b, a) for a, b in pairs)
        self.biases = nn.ParameterList(torch.zeros(groups, b, 1) for _, b in pairs)
        self.activation = activation
        if not self.weights[0].is_meta:  # Arithmetic there would import PyTorch's compiler.
            for weight in self.weights:
                weight.detach().normal_().div_(math.sqrt(weight.shape[2]))
            nn.init.zeros_(self.weights[-1])

    def forward(self, x: Tensor, condition: Tensor | None = None) -> Tensor:
        h = x.permute(1, 2, 0, 3).flatten(2)
        for index, (weight, bias) in enumerate(zip(self.weights, self.biases, strict=True)):
            h = torch.baddbmm(bias, weight, self.activation(h) if index else h)
        return h.unflatten(2, (len(x), -1)).permute(2, 0, 1, 3)
