"""Muon (Jordan et al., 2024) for weight matrices and kernels, with AdamW for all else.

PyTorch's own takes only matrices, and would need a second optimiser beside it.
"""

from collections import defaultdict
from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from priorsep.devices import has_fast_bfloat16

MOMENTUM = 0.95
SMALLEST_SIDE = 16  # Thinner matrices gain nothing.


def orthogonalise(matrices: Tensor) -> Tensor:
    """Move the singular values of (batch, row, column) near to one, by Newton-Schulz steps."""
    if matrices.shape[1] > matrices.shape[2]:
        return orthogonalise(matrices.mT).mT
    x = matrices / (matrices.norm(dim=(1, 2), keepdim=True) + 1e-20)
    x = x.bfloat16() if has_fast_bfloat16() else x
    for _ in range(5):
        gram = x @ x.mT
        x = torch.baddbmm(
            x, torch.baddbmm(gram, gram, gram, beta=-4.775, alpha=2.0315), x, beta=3.4445
        )
    return x.to(matrices.dtype)


def _is_matrix(p: Tensor) -> bool:
    return p.grad is not None and p.ndim > 1 and min(p.flatten(1).shape) >= SMALLEST_SIDE


class Muon(torch.optim.AdamW):
    """Each matrix moves along its orthogonalised momentum, about as far as AdamW would move it."""

    @torch.no_grad()
    def step(self, closure: Callable[[], Any] | None = None) -> Any:
        with torch.enable_grad():
            loss = closure() if closure else None
        done = {}
        for group in self.param_groups:
            alike = defaultdict(list)
            for p in filter(_is_matrix, group["params"]):
                alike[p.shape].append(p)
            for weights in alike.values():
                updates = orthogonalise(torch.stack([self._direction(p) for p in weights]))
                rate = 0.2 * group["lr"] * max(updates.shape[1:]) ** 0.5
                for p, update in zip(weights, updates, strict=True):
                    p.mul_(1 - group["lr"] * group["weight_decay"])
                    p.sub_(update.reshape(p.shape), alpha=rate)
                    done[p], p.grad = p.grad, None
        super().step()  # It passes over weights without a gradient.
        for p, gradient in done.items():
            p.grad = gradient
        return loss

    def _direction(self, p: Tensor) -> Tensor:
        """Update the momentum, and return its Nesterov form as a matrix."""
        assert p.grad is not None
        state = self.state[p]
        if not state:  # AdamW expects a step in every state that it loads.
            state.update(step=torch.zeros(()), momentum=torch.zeros_like(p))
        return p.grad.lerp(state["momentum"].lerp_(p.grad, 1 - MOMENTUM), MOMENTUM).flatten(1)
