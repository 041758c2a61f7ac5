"""An LSTM for Langevin sampling on a CPU, which needs the gradient to its input alone.

PyTorch's CPU kernel computes the weights' gradients whether or not they are wanted. And with few
sequences, each step's time goes into reading the recurrent matrix, which `lanes` avoids.
"""

from collections.abc import Callable

import torch
from torch import Tensor, nn

from priorsep.kernels.frozen_linear import frozen_linear, multiplier
from priorsep.kernels.lanes import count_lanes, from_lanes, run_lanes, to_lanes
from priorsep.runtime.precision import compute_dtype, no_autocast, widen

# Below this, a loop in Python costs more than it saves when a trained LSTM needs a single lane.
LEAST_WIDTH = 1024


def _tolerance(dtype: torch.dtype) -> float:
    """Return the relative difference that rounding alone keeps up between two runs."""
    return torch.finfo(dtype).eps * (1 if dtype.itemsize == 2 else 64)


def _forward(
    drive: Tensor, weight: Tensor, dtype: torch.dtype, lanes: int
) -> tuple[Tensor, Tensor] | None:
    """Return, in lanes, the gates and (step, row, 3, width): the cell before and after, and h."""
    drive = to_lanes(drive, lanes)
    gates, states = torch.empty_like(drive), torch.empty_like(drive[:, :, :3])
    multiply = multiplier(weight, drive.shape[1], dtype)

    def step(t: int, state: Tensor) -> Tensor:
        (cell, h), (before, after, output), row = state, states[t].unbind(1), gates[t]
        i, f, g, o = torch.add(drive[t], multiply(h).view_as(row), out=row).unbind(1)
        row[:, :2].sigmoid_()
        torch.addcmul(f * before.copy_(cell), i, g.tanh_(), out=after)
        return torch.stack([after, torch.mul(o.sigmoid_(), after.tanh(), out=output)])

    zeros = drive.new_zeros(2, *drive[0, :, 0].shape)
    joined = run_lanes(step, zeros, range(len(drive)), lanes, _tolerance(dtype))
    return (gates, states) if joined else None


def _backward(
    gradient: Tensor, gates: Tensor, states: Tensor, weight: Tensor, dtype: torch.dtype, lanes: int
) -> Tensor | None:
    """Map the outputs' gradient to the drive's. All are in lanes."""
    result, multiply = torch.empty_like(gates), multiplier(weight.T, gates.shape[1], dtype)
    aten = torch.ops.aten

    def step(t: int, state: Tensor) -> Tensor:
        (i, f, g, o), (before, after, _) = gates[t].unbind(1), states[t].unbind(1)
        dh, squashed = state[1] + gradient[t], after.tanh()
        dc = aten.tanh_backward(dh * o, squashed).add_(state[0])
        parts = [
            aten.sigmoid_backward(dc * g, i),
            aten.sigmoid_backward(dc * before, f),
            aten.tanh_backward(dc * i, g),
            aten.sigmoid_backward(dh * squashed, o),
        ]
        return torch.stack([dc * f, multiply(torch.stack(parts, 1, out=result[t]).flatten(1))])

    zeros = gates.new_zeros(2, *gradient[0].shape)
    joined = run_lanes(step, zeros, range(len(gates))[::-1], lanes, _tolerance(dtype))
    return result if joined else None


class _Recurrence(torch.autograd.Function):
    """Map the input's share of the gates, (time, batch, 4, width), to (time, batch, width)."""

    dtype: torch.dtype
    lanes: int
    saved_tensors: tuple[Tensor, ...]  # type: ignore[assignment]

    @staticmethod
    def forward(
        ctx: "_Recurrence",
        drive: Tensor,
        weight: Tensor,
        dtype: torch.dtype,
        apart: Callable[[], None],
    ) -> tuple[Tensor, Tensor]:
        time, lanes = len(drive), count_lanes(*drive.shape[:2])
        while (found := _forward(drive, weight, dtype, lanes)) is None:
            apart()
            lanes = 1
        ctx.save_for_backward(*found, weight)
        ctx.dtype, ctx.lanes = dtype, lanes
        lane, step = divmod(time - 1, len(found[1]))
        last = found[1][step, :, 1].unflatten(0, (lanes, -1))[lane, None].clone()
        ctx.mark_non_differentiable(last)
        return from_lanes(found[1][:, :, 2], lanes, time).clone(), last

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(
        ctx: "_Recurrence", gradient: Tensor, _: Tensor
    ) -> tuple[Tensor, None, None, None]:
        (*saved, weight), lanes, time = ctx.saved_tensors, ctx.lanes, len(gradient)
        while True:
            gates, states = saved
            result = _backward(to_lanes(gradient, lanes), gates, states, weight, ctx.dtype, lanes)
            if result is not None:
                return from_lanes(result, lanes, time), None, None, None
            saved, lanes = [from_lanes(x, lanes, time) for x in saved], 1


def frozen_lstm(
    lstm: nn.LSTM, x: Tensor, apart: Callable[[], None] = lambda: None
) -> tuple[Tensor, tuple[Tensor, Tensor]]:
    """Run a one-layer `nn.LSTM` from a zero state over (batch, time, inputs), as it would.

    `apart` is called if the lanes do not join up. PyTorch's own LSTM is then faster.
    """
    input_weight, weight, input_bias, bias = lstm.parameters()
    dtype = compute_dtype(weight)
    rows = x.transpose(0, 1).flatten(0, 1).contiguous()
    drive = widen(frozen_linear(rows, input_weight, input_bias + bias)).view(
        x.shape[1], len(x), 4, -1
    )
    with no_autocast(x):
        h, cell = _Recurrence.apply(drive, weight, dtype, apart)
    return h.transpose(0, 1), (h[-1:], cell)
