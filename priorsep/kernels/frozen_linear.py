"""Products with weights that stay fixed, on a CPU.

PyTorch multiplies matrices with MKL. oneDNN, given the weights in its own layout, is up to 1.4
times as fast on AMD processors.
"""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from priorsep.precision import compute_dtype, no_autocast


def multiplier(
    weight: Tensor, rows: int, dtype: torch.dtype, bias: Tensor | None = None
) -> Callable[[Tensor], Tensor]:
    """Return x ↦ x·weightᵀ + bias for (rows, inputs), with the weight laid out once."""
    try:
        packed = torch.ops.mkldnn._reorder_linear_weight(weight.to(dtype).contiguous(), rows)
        linear = torch.ops.mkldnn._linear_pointwise.default
    except (AttributeError, RuntimeError):  # No oneDNN, or none for this type.
        return lambda x: torch.nn.functional.linear(x.to(weight.dtype), weight, bias)
    return lambda x: linear(x.to(dtype), packed, bias, "none", [], "")


def product(a: Tensor, b: Tensor) -> Tensor:
    """Return a·b for two matrices, without a gradient."""
    if not (a.is_cpu and a.dtype == torch.float32 and torch.backends.mkldnn.is_available()):
        return a @ b
    dense = b if b.T.is_contiguous() else b.contiguous()  # Gaps make oneDNN 1,000 times slower.
    return torch.ops.mkldnn._linear_pointwise.default(a, dense.T, None, "none", [], "")


class _Linear(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, x: Tensor, weight: Tensor, bias: Tensor, dtype: torch.dtype) -> Tensor:
        ctx.weight, ctx.dtype = weight, dtype
        return multiplier(weight, len(x), dtype, bias)(x)

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(ctx: Any, gradient: Tensor) -> Any:
        return multiplier(ctx.weight.T, len(gradient), ctx.dtype)(gradient), None, None, None


def frozen_linear(x: Tensor, weight: Tensor, bias: Tensor) -> Tensor:
    """Map (rows, inputs) to (rows, outputs). Only `x` gets a gradient."""
    if torch.compiler.is_compiling():  # The compiler rejects oneDNN's laid-out weights.
        return torch.nn.functional.linear(x, weight, bias)
    dtype = compute_dtype(weight)
    with no_autocast(x):
        return _Linear.apply(x, weight, bias, dtype)
