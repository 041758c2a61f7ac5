"""Released kernels that gained nothing on trained models, as plain PyTorch.

Nothing in priorsep calls them. `priorsep.old_paths` serves them under their released paths.
"""

from collections.abc import Callable

from torch import Tensor, nn


def frozen_lstm(
    lstm: nn.LSTM, x: Tensor, apart: Callable[[], None] = lambda: None
) -> tuple[Tensor, tuple[Tensor, Tensor]]:
    """Run a one-layer `nn.LSTM` from a zero state over (batch, time, inputs)."""
    return lstm(x)


def convolve_3x3(layer: nn.Conv2d, x: Tensor) -> Tensor:
    """Apply `layer` to (batch, row, column, channel)."""
    return layer(x.permute(0, 3, 1, 2)).permute(0, 2, 3, 1)


def count_lanes(time: int, batch: int) -> int:
    """Return the number of segments to run in parallel, which is one."""
    return 1


def to_lanes(x: Tensor, lanes: int) -> Tensor:
    """Cut (time, batch, …) into segments, (step, segment·batch, …), with zeros after the end."""
    x = nn.functional.pad(x, (0, 0) * (x.ndim - 1) + (0, -len(x) % lanes))
    return x.unflatten(0, (lanes, -1)).transpose(0, 1).flatten(1, 2).contiguous()


def from_lanes(x: Tensor, lanes: int, time: int) -> Tensor:
    """Undo `to_lanes`."""
    return x.unflatten(1, (lanes, -1)).transpose(0, 1).flatten(0, 1)[:time]


def run_lanes(
    step: Callable[[int, Tensor], Tensor], zeros: Tensor, order: range, lanes: int, tolerance: float
) -> bool:
    """Call `state = step(t, state)` until each segment starts where the one before it ended.

    `zeros` is the (part, segment·batch, width) first state. One pass for each segment makes the
    result exact, so this always returns True.
    """
    batch = zeros.shape[1] // lanes
    forward = order.step > 0
    state = zeros
    for _ in range(lanes):
        for t in order:
            state = step(t, state)
        state = state.roll(batch if forward else -batch, 1)
        state[:, slice(batch) if forward else slice(-batch, None)] = 0
    return True
