"""Giving each source its own CPU cores, which small operations use better than shared ones."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import torch

Item = TypeVar("Item")
Result = TypeVar("Result")


def side_by_side(
    work: Callable[[Item], Result], items: Sequence[Item], device: torch.device
) -> list[Result]:
    """Return `work` of each item. On a CPU, the items share out PyTorch's threads.

    The work runs in the caller's gradient and autocast modes.
    """
    threads = torch.get_num_threads()
    workers = min(threads, len(items))
    if device.type != "cpu" or workers < 2:
        return [work(item) for item in items]
    gradients = torch.is_grad_enabled()
    cast = torch.get_autocast_dtype("cpu"), torch.is_autocast_enabled("cpu")

    def run(item: Item) -> Result:
        if torch.get_num_threads() != threads // workers:
            torch.set_num_threads(threads // workers)
        with torch.set_grad_enabled(gradients), torch.autocast("cpu", *cast):
            return work(item)

    try:
        with ThreadPoolExecutor(workers) as pool:
            return list(pool.map(run, items))
    finally:
        torch.set_num_threads(threads)  # The workers also set it for threads yet to start.
