"""An LSTM for Langevin sampling on a CPU, which needs the gradient to its input alone.

PyTorch's CPU kernel computes the weights' gradients whether or not they are wanted. And with few
sequences, each step's time goes into reading the recurrent matrix, which bfloat16 halves.
"""

from typing import Any

import torch
from torch import Tensor, nn

from priorsep.networks.frozen_linear import multiplier
from priorsep.precision import compute_dtype, no_autocast, widen

LEAST_WIDTH = 512  # Below this, a loop in Python costs more than it saves.


class _Recurrence(torch.autograd.Function):
    """Map the input's share of the gates, (time, batch, 4, width), to (time, batch, width)."""

    @staticmethod
    def forward(ctx: Any, drive: Tensor, weight: Tensor, dtype: torch.dtype) -> Any:
        gates = drive.clone(memory_format=torch.contiguous_format)
        cells = gates.new_zeros(len(gates) + 1, *gates[0, :, 0].shape)
        outputs, multiply = torch.zeros_like(cells), multiplier(weight, gates.shape[1], dtype)
        h, c = outputs.unbind(), cells.unbind()
        rows = zip(gates.flatten(2), gates[:, :, :2], *gates.unbind(2), strict=True)
        for t, (row, both, i, f, g, o) in enumerate(rows):
            row.add_(multiply(h[t]))
            both.sigmoid_()
            torch.addcmul(f * c[t], i, g.tanh_(), out=c[t + 1])
            torch.mul(o.sigmoid_(), c[t + 1].tanh(), out=h[t + 1])
        ctx.save_for_backward(gates, cells, weight)
        ctx.dtype, last = dtype, cells[-1:].clone()
        ctx.mark_non_differentiable(last)
        return outputs[1:], last

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(ctx: Any, gradient: Tensor, _: Tensor) -> Any:
        gates, cells, weight = ctx.saved_tensors
        (i, f, g, o), squashed = gates.unbind(2), cells[1:].tanh()
        # The slopes of the cell (for i, f and g) and of the output (for o). The loop scales them.
        slopes = [g * i * (1 - i), cells[:-1] * f * (1 - f), i * (1 - g * g)]
        result = torch.stack([*slopes, squashed * o * (1 - o)], 2)
        through, multiply = (
            o * (1 - squashed.square()),
            multiplier(weight.T, f.shape[1], ctx.dtype),
        )
        dh, dc = torch.zeros_like(f[0]), torch.zeros_like(f[0])
        parts = (result.flatten(2), result[:, :, :3], result[:, :, 3], gradient, through, f)
        for row, inner, outer, given, slope, forget in reversed(list(zip(*parts, strict=True))):
            dh = given + dh
            inner.mul_(dc.addcmul_(dh, slope)[:, None])
            outer.mul_(dh)
            dc.mul_(forget)
            dh = multiply(row)
        return result, None, None


def frozen_lstm(lstm: Any, x: Tensor) -> tuple[Tensor, tuple[Tensor, Tensor]]:
    """Run a one-layer `nn.LSTM` from a zero state over (batch, time, inputs), as it would."""
    bias, dtype = lstm.bias_ih_l0 + lstm.bias_hh_l0, compute_dtype(lstm.weight_hh_l0)
    drive = widen(nn.functional.linear(x.transpose(0, 1).contiguous(), lstm.weight_ih_l0, bias))
    with no_autocast(x):
        h, cell = _Recurrence.apply(drive.unflatten(2, (4, -1)), lstm.weight_hh_l0, dtype)
    return h.transpose(0, 1), (h[-1:], cell)
