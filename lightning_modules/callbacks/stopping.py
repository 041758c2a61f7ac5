"""Noting a signal on one rank, and agreeing on it with the others."""

import os
import signal
import threading
from collections.abc import Sequence

import torch
from lightning.pytorch import Trainer
from torch import Tensor

from lightning_modules._internals import skip_sigterm_broadcast
from priorsep.runtime.distributed import all_sum, world_size
from priorsep.runtime.signals import STOPPING


def _may_set_handlers() -> bool:
    return threading.current_thread() is threading.main_thread()


def _exit(number: int, _: object) -> None:
    signal.signal(number, signal.SIG_DFL)
    raise SystemExit(128 + number)


def stop_at_once_on_sigterm() -> None:
    """Outside training there is nothing to save, and Lightning would carry on to the end.

    The process exits through an exception, so that its W&B run is closed.
    """
    for number in STOPPING if _may_set_handlers() else ():
        if number != signal.SIGINT and signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, _exit)


class Listener:
    """Notes the stopping signals. Lightning puts the earlier handlers back at the end."""

    def __init__(self) -> None:
        self.heard: set[int] = set()

    def _note(self, number: int, _: object) -> None:
        if number == signal.SIGINT:
            if number in self.heard:
                raise KeyboardInterrupt
            os.write(2, b"\nSaving after the next step. Ctrl-C again stops at once.\n")
        self.heard.add(number)

    def listen(self, trainer: Trainer) -> None:
        """Take over from Lightning's handler, along with a signal that it has noted."""
        if not _may_set_handlers():
            return
        for number in STOPPING:
            if signal.getsignal(number) != signal.SIG_IGN:  # As under nohup.
                signal.signal(number, self._note)
        if trainer.received_sigterm:
            self.heard.add(signal.SIGTERM)
        skip_sigterm_broadcast(trainer)  # It has nothing to report now.


class Poll:
    """Reduces flags over the ranks by `or`. On GPUs the result is one call late, so none waits."""

    def __init__(self) -> None:
        self._under_way: tuple[Tensor, torch.cuda.Event] | None = None

    def __call__(self, votes: Sequence[bool], device: torch.device) -> list[bool]:
        if world_size() == 1:
            return list(votes)
        tally = torch.tensor(votes, dtype=torch.int32)
        if device.type != "cuda":
            return all_sum(tally.to(device)).bool().tolist()
        tally = all_sum(tally.pin_memory().to(device, non_blocking=True))
        earlier = self._under_way
        self._under_way = (tally.to("cpu", non_blocking=True), torch.cuda.Event())
        self._under_way[1].record()
        if earlier is None:
            return [False] * len(votes)
        earlier[1].synchronize()
        return earlier[0].bool().tolist()
