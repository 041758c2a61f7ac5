"""Giving each source or chunk its own CPU cores, which small operations use better than shared."""

import itertools
import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

import torch

Item = TypeVar("Item")
Result = TypeVar("Result")
MOST_STREAMED = 8  # Items at once. Each has its own working memory.


def cores_for_each(processes: int) -> int:
    """Return the cores that the job has on this machine, divided among so many processes."""
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    cores = allowed or 1
    # SLURM may bind each process to its own cores, or to none.
    in_job = int(os.environ.get("SLURM_CPUS_ON_NODE", cores))
    return max(1, min(cores, in_job // processes))


def _on_threads(work: Callable[[Item], Result], threads: int) -> Callable[[Item], Result]:
    """Wrap `work` to run on `threads` threads, in the caller's gradient and autocast modes."""
    gradients = torch.is_grad_enabled()
    cast = torch.get_autocast_dtype("cpu"), torch.is_autocast_enabled("cpu")

    def run(item: Item) -> Result:
        if torch.get_num_threads() != threads:
            torch.set_num_threads(threads)
        with torch.set_grad_enabled(gradients), torch.autocast("cpu", *cast):
            return work(item)

    return run


def side_by_side(
    work: Callable[[Item], Result], items: Sequence[Item], device: torch.device
) -> list[Result]:
    """Return `work` of each item. On a CPU, PyTorch's threads are divided among the items.

    The work runs in the caller's gradient and autocast modes.
    """
    return list(streamed(work, items, device, len(items)))


def streamed(
    work: Callable[[Item], Result],
    items: Iterable[Item],
    device: torch.device,
    most: int = MOST_STREAMED,
) -> Iterator[Result]:
    """Do as `side_by_side` does for a stream, `most` items at once, and yield results in order.

    The workers go on while the caller makes the next item and uses the last result.
    """
    threads = torch.get_num_threads()
    items = iter(items)
    first = list(itertools.islice(items, min(threads, most) if device.type == "cpu" else 0))
    if len(first) < 2:
        yield from map(work, itertools.chain(first, items))
        return
    workers = len(first)
    run = _on_threads(work, threads // workers)
    pool = ThreadPoolExecutor(workers)
    pending: deque[Future[Result]] = deque()
    try:
        for item in itertools.chain(first, items):
            pending.append(pool.submit(run, item))
            if len(pending) > workers + 1:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)
        torch.set_num_threads(threads)  # The workers also set it for threads yet to start.
