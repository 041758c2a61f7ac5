"""Stopping on a loss that is not finite, without waiting for the device at each step."""

import torch
from torch import Tensor

from priorsep.errors import DivergenceError
from priorsep.runtime.distributed import all_sum, gather

MOST_UNREAD = 100  # Batches.


class LossWatch:
    """Keeps a flag on the device, by which a fused optimiser skips its update, until it is read.

    Once a rank has had a bad loss, the flag stays up on all ranks. Every rank must make the same
    calls.
    """

    def __init__(self) -> None:
        self._unread: list[tuple[int, list[str], Tensor]] = []
        self._flag: Tensor | None = None
        self._message = ""

    @property
    def full(self) -> bool:
        """Whether it is time to `check`."""
        return len(self._unread) >= MOST_UNREAD

    def note(self, loss: Tensor, names: list[str], step: int) -> Tensor:
        """Take a (batch,) or scalar loss, and return the float32 flag: 0, or 1 for failure."""
        bad = ~loss.detach().isfinite()
        self._unread.append((step, names, bad))
        count = all_sum(bad.sum(dtype=torch.float32))
        self._flag = (count if self._flag is None else count + self._flag).clamp(max=1)
        return self._flag

    def check(self) -> None:
        """If a loss was bad, raise a `DivergenceError` that names the first step and its items."""
        unread = self._unread
        self._unread = []
        if unread and self._flag and not self._message:
            mine = [
                (step, name)
                for step, names, bad in unread
                for name, flag in zip(names, bad.expand(len(names)).tolist(), strict=True)
                if flag
            ]
            found = [pair for part in gather(mine) for pair in part]
            first = min(step for step, _ in found)
            names = [name for step, name in found if step == first]
            more = f" and {len(names) - 16} more" if len(names) > 16 else ""
            self._message = (
                f"the loss is not finite at step {first}, on {'; '.join(names[:16])}{more}. The "
                "checkpoints are untouched: check these items or lower --model.optimization.lr"
            )
        if self._message:
            raise DivergenceError(self._message)
