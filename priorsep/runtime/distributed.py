"""Collectives that do nothing in a single process."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta
from typing import TypeVar, cast

import torch
import torch.distributed as dist
from torch import Tensor

Value = TypeVar("Value")
_alone = False


def world_size() -> int:
    """Return the number of processes that train together."""
    together = not _alone and dist.is_available() and dist.is_initialized()
    return dist.get_world_size() if together else 1


@contextmanager
def alone() -> Iterator[None]:
    """Inside, this process computes as if there were no others."""
    global _alone
    before = _alone
    _alone = True
    try:
        yield
    finally:
        _alone = before


def patient_barrier() -> Callable[[], object]:
    """Return a function that waits for all ranks, even for days. All call this at the same time."""
    if world_size() == 1:
        return lambda: None
    longest = timedelta(days=21)  # Its milliseconds fit into 31 bits.
    group = cast(dist.ProcessGroup, dist.new_group(timeout=longest))
    dist.barrier(group)  # NCCL connects at a group's first use.
    return lambda: dist.barrier(group)


def gather(value: Value) -> list[Value]:
    """Return every rank's `value`, in rank order."""
    values = [value] * world_size()
    if len(values) > 1:
        dist.all_gather_object(values, value)
    return values


def all_sum(x: Tensor) -> Tensor:
    """Sum `x` over all ranks, in place."""
    if world_size() > 1:
        dist.all_reduce(x)
    return x


def all_mean(x: Tensor) -> Tensor:
    """Average `x` over all ranks, in place."""
    return all_sum(x).div_(world_size())


def from_first_rank(x: Tensor) -> Tensor:
    """Replace `x` by rank 0's, in place."""
    if world_size() > 1:
        dist.broadcast(x, 0)
    return x


def all_joined(x: Tensor) -> Tensor:
    """Concatenate the ranks' equally shaped `x` along the first axis."""
    if world_size() == 1:
        return x
    parts = [x.new_empty(x.shape) for _ in range(world_size())]
    dist.all_gather(parts, x.contiguous())
    return torch.cat(parts)
