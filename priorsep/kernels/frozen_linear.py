"""Products with weights that stay fixed, on a CPU.

PyTorch multiplies matrices with MKL. oneDNN, given the weights in its own layout, is up to 1.4
times as fast on AMD processors.
"""

import functools
from collections.abc import Callable

import torch
from torch import Tensor

from priorsep.kernels.switch import enabled
from priorsep.runtime.precision import compute_dtype, no_autocast


@functools.cache
def _has_onednn() -> bool:
    """Tell whether PyTorch's private oneDNN operators exist and still do what we expect."""
    x = torch.tensor([[1.0, 2.0]], dtype=torch.float32, device="cpu")
    try:
        packed = torch.ops.mkldnn._reorder_linear_weight(x, 1)
        linear = torch.ops.mkldnn._linear_pointwise.default
        return all(linear(x, weight, None, "none", [], "").item() == 5 for weight in (x, packed))
    except (AttributeError, RuntimeError, TypeError):
        return False


def multiplier(
    weight: Tensor, rows: int, dtype: torch.dtype, bias: Tensor | None = None
) -> Callable[[Tensor], Tensor]:
    """Return x ↦ x·weightᵀ + bias for (rows, inputs), with the weight laid out once."""

    def plain(x: Tensor) -> Tensor:
        return torch.nn.functional.linear(x.to(weight.dtype), weight, bias)

    if not (enabled() and _has_onednn()):
        return plain
    try:
        packed = torch.ops.mkldnn._reorder_linear_weight(weight.to(dtype).contiguous(), rows)
    except RuntimeError:  # None for this type on this processor.
        return plain
    linear = torch.ops.mkldnn._linear_pointwise.default
    return lambda x: linear(x.to(dtype), packed, bias, "none", [], "")


def product(a: Tensor, b: Tensor) -> Tensor:
    """Return a·b for two matrices, without a gradient."""
    if not (enabled() and a.is_cpu and a.dtype == torch.float32 and _has_onednn()):
        return a @ b
    dense = b if b.T.is_contiguous() else b.contiguous()  # Gaps make oneDNN 1,000 times slower.
    return torch.ops.mkldnn._linear_pointwise.default(a, dense.T, None, "none", [], "")


class _Linear(torch.autograd.Function):
    weight: Tensor
    dtype: torch.dtype

    @staticmethod
    def forward(
        ctx: "_Linear", x: Tensor, weight: Tensor, bias: Tensor, dtype: torch.dtype
    ) -> Tensor:
        ctx.weight = weight
        ctx.dtype = dtype
        return multiplier(weight, len(x), dtype, bias)(x)

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(ctx: "_Linear", gradient: Tensor) -> tuple[Tensor, None, None, None]:
        return multiplier(ctx.weight.T, len(gradient), ctx.dtype)(gradient), None, None, None


def frozen_linear(x: Tensor, weight: Tensor, bias: Tensor) -> Tensor:
    """Map (rows, inputs) to (rows, outputs). Only `x` gets a gradient."""
    if torch.compiler.is_compiling():  # The compiler rejects oneDNN's laid-out weights.
        return torch.nn.functional.linear(x, weight, bias)
    dtype = compute_dtype(weight)
    with no_autocast(x):
        return _Linear.apply(x, weight, bias, dtype)
