"""Muon (Jordan et al., 2024) for weight matrices and kernels, with AdamW for all else.

PyTorch's own takes only matrices, and would need a second optimiser beside it.
"""

import inspect
from collections import defaultdict
from collections.abc import Callable
from typing import Any, cast

import torch
from torch import Tensor

from priorsep.runtime.devices import has_fast_bfloat16

MOMENTUM = 0.95
SMALLEST_SIDE = 16  # Thinner matrices gain nothing.


def orthogonalise(matrices: Tensor) -> Tensor:
    """Move the singular values of (batch, row, column) near to one, by Newton-Schulz steps."""
    if matrices.shape[1] > matrices.shape[2]:
        return orthogonalise(matrices.mT).mT
    x = matrices / (matrices.norm(dim=(1, 2), keepdim=True) + 1e-20)
    x = x.bfloat16() if has_fast_bfloat16(x.device) else x
    for _ in range(5):
        gram = x @ x.mT
        x = torch.baddbmm(
            x, torch.baddbmm(gram, gram, gram, beta=-4.775, alpha=2.0315), x, beta=3.4445
        )
    return x.to(matrices.dtype)


def is_matrix(weight: Tensor) -> bool:
    """Tell whether Muon moves this weight, and not AdamW."""
    return weight.ndim > 1 and min(weight.flatten(1).shape) >= SMALLEST_SIDE


class Muon(torch.optim.AdamW):
    """Each matrix moves along its orthogonalised momentum, about as far as AdamW would move it.

    Like a fused AdamW, it heeds a gradient scaler's `found_inf` and `grad_scale` on the device.
    """

    @torch.no_grad()
    def step(self, closure: Callable[[], Any] | None = None) -> Any:
        with torch.enable_grad():
            loss = closure() if closure else None
        done = {}
        for group in self.param_groups:
            alike = defaultdict(list)
            for p in group["params"]:
                if p.grad is not None and is_matrix(p):
                    alike[p.shape].append(p)
            for weights in alike.values():
                self._move(weights, group["lr"], group["weight_decay"])
                for p in weights:
                    done[p] = p.grad
                    p.grad = None
        # AdamW passes over weights without a gradient. Its wrapper would run the step hooks again.
        inspect.unwrap(torch.optim.AdamW.step)(self)
        for p, gradient in done.items():
            p.grad = gradient
        return loss

    def _move(self, weights: list[Tensor], lr: float, weight_decay: float) -> None:
        """Update weights of one shape, along the Nesterov form of their momenta."""
        gradients = torch.stack([cast(Tensor, p.grad) for p in weights])
        if (scale := getattr(self, "grad_scale", None)) is not None:
            gradients /= scale
        go = gradients.new_ones(())
        if (skip := getattr(self, "found_inf", None)) is not None:
            gradients.masked_fill_(skip > 0, 0)
            go = go * (skip == 0)
        for p in weights:
            if not self.state[p]:  # AdamW expects a step in every state that it loads.
                self.state[p].update(step=torch.zeros(()), momentum=torch.zeros_like(p))
        stored = [self.state[p]["momentum"] for p in weights]
        momenta = torch.stack(stored).lerp_(gradients, go * (1 - MOMENTUM))
        torch._foreach_copy_(stored, momenta.unbind())
        updates = orthogonalise(gradients.lerp_(momenta, MOMENTUM).flatten(2))
        updates = updates * (go * 0.2 * lr * max(updates.shape[1:]) ** 0.5)
        if weight_decay:
            torch._foreach_mul_(weights, 1 - go * lr * weight_decay)
        torch._foreach_sub_(weights, updates.reshape(gradients.shape).unbind())
