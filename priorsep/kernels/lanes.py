"""Running a long recurrence as many short ones side by side, with the same result.

One sequence reads the whole recurrent matrix for each step, and a batch reads it once for all. So
time is cut into lanes, which first all start from zero. Then each starts again from where the lane
before it ended, and runs only until it rejoins its former course. That is soon if the recurrence
forgets; if it does not, the caller has to run it in one lane.
"""

from collections.abc import Callable

import torch
from torch import Tensor, nn

ROWS = 32  # More lanes × batch than this make a product no faster for each row.
SHORTEST = 128  # Steps in a lane.
PASSES = 3
STRIDE = 8  # Steps between comparisons.


def count_lanes(time: int, batch: int) -> int:
    """Return how many lanes to use. A few would cost more in repeats than they save."""
    lanes = min(ROWS // batch, time // SHORTEST)
    return lanes if lanes >= 2 * PASSES else 1


def to_lanes(x: Tensor, lanes: int) -> Tensor:
    """Map (time, batch, …) to (step, lane·batch, …), with zeros after the end."""
    if len(x) % lanes:
        x = nn.functional.pad(x, (0, 0) * (x.ndim - 1) + (0, -len(x) % lanes))
    return x.unflatten(0, (lanes, -1)).transpose(0, 1).flatten(1, 2).contiguous()


def from_lanes(x: Tensor, lanes: int, time: int) -> Tensor:
    """Undo `to_lanes`."""
    return x.unflatten(1, (lanes, -1)).transpose(0, 1).flatten(0, 1)[:time]


def run_lanes(
    step: Callable[[int, Tensor], Tensor],
    zeros: Tensor,
    order: range,
    lanes: int,
    tolerance: float,
) -> bool:
    """Call `state = step(t, state)` until all lanes join up, and say if they did.

    Args:
        step: Stores what it likes for step t, over what an earlier pass stored, and returns a new
            tensor.
        zeros: The (part, lane·batch, width) state to start from.
        order: The steps. If they fall, time runs backwards through the lanes too.
        lanes: Their number.
        tolerance: States agree within this share of their row's largest value.
    """
    state, marks = zeros, dict[int, Tensor]()
    batch = zeros.shape[1] // lanes
    for _ in range(PASSES):
        for t in order:
            state = step(t, state)
            if lanes > 1 and t % STRIDE == 0:
                allowed = tolerance * state.abs().amax(2, keepdim=True)
                if t in marks and ((state - marks[t]).abs() <= allowed).all():
                    return True
                marks[t] = state
        if lanes == 1:
            return True
        parts = [zeros[:, :batch], state[:, :-batch]]
        state = torch.cat(parts if order.step > 0 else [state[:, batch:], parts[0]], 1)
    return False
