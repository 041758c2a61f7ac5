"""Loaders, and the orders in which they build batches.

Their workers outlive a signal to the whole job, so that the trainer can save.
"""

import multiprocessing
import os
import signal
import threading
import time
from collections.abc import Iterator, Sequence
from itertools import islice

from torch.utils.data import DataLoader, Sampler, SequentialSampler
from torch.utils.data.dataloader import _BaseDataLoaderIter

from priorsep.data import Batch
from priorsep.runtime.distributed import world_size
from priorsep.runtime.signals import STOPPING

#: A worker that is forked just after an exchange between the ranks can hang for good, while the
#: exchange's thread is still letting go of its tensors.
SETTLING_SECONDS = 0.05


def _wait_for_the_parent() -> None:
    """Swallow every signal but the SIGTERM by which the loader itself ends a worker."""
    parent = multiprocessing.parent_process()
    while True:
        sent = signal.sigwaitinfo(STOPPING)  # type: ignore[attr-defined, unused-ignore]
        if sent.si_signo == signal.SIGTERM and parent and sent.si_pid == parent.pid:
            os._exit(0)


def shield_worker(worker_id: int) -> None:
    """Keep the job's signals from this worker. It still ends when its parent does."""
    if hasattr(signal, "sigwaitinfo"):
        signal.pthread_sigmask(signal.SIG_BLOCK, STOPPING)
        threading.Thread(target=_wait_for_the_parent, daemon=True).start()
    elif hasattr(os, "setpgid"):  # macOS cannot tell who sent a signal.
        os.setpgid(0, 0)
        signal.pthread_sigmask(signal.SIG_UNBLOCK, STOPPING)


class ShieldedLoader(DataLoader[Batch]):
    """Starts its workers with the signals blocked, which covers the time before `shield_worker`."""

    def __iter__(self) -> _BaseDataLoaderIter:
        if not self.num_workers or not hasattr(signal, "pthread_sigmask"):
            return super().__iter__()
        if world_size() > 1:
            time.sleep(SETTLING_SECONDS)
        before = signal.pthread_sigmask(signal.SIG_BLOCK, STOPPING)
        try:
            return super().__iter__()
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, before)


class FirstPieces(SequentialSampler):
    """Those of `order`'s successive positions that need a new batch. Its length is `order`'s."""

    def __init__(self, order: Sampler[int], pieces: int) -> None:
        self.data_source = self.order = order  # type: ignore[assignment]
        self.pieces = pieces

    def __iter__(self) -> Iterator[int]:
        positions = list(self.order)
        return iter(positions[:1] + [later for later in positions[1:] if later % self.pieces == 0])


def _repeated(built: Iterator[Batch]) -> Iterator[Batch]:
    for batch in built:
        for offset, piece in enumerate(range(batch["piece"], batch["pieces"])):
            yield batch | {"position": batch["position"] + offset, "piece": piece}


class RepeatingLoader(ShieldedLoader):
    """Loads the batches of `FirstPieces`, and repeats each for its remaining pieces.

    The repeats share their tensors, so a step must not change them in place.
    """

    def __iter__(self) -> Iterator[Batch]:  # type: ignore[override]
        return islice(_repeated(super().__iter__()), len(self))


class InOrder(SequentialSampler):
    """Given positions. For `overfit_batches`, Lightning replaces any other kind of sampler."""

    def __init__(self, positions: Sequence[int]) -> None:
        self.data_source = self.positions = positions

    def __iter__(self) -> Iterator[int]:
        return iter(self.positions)
