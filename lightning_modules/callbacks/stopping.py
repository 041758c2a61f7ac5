"""Noting a signal on one rank, and agreeing on it with the others."""

import os
import signal
import threading
from collections.abc import Sequence

import torch
from lightning.pytorch import Trainer
from torch import Tensor

from lightning_modules.internals import skip_sigterm_broadcast
from priorsep.runtime.distributed import all_sum, world_size
from priorsep.runtime.signals import STOPPING, Stop, handle_all_but_ctrl_c, stop_at_once

#: How long a stop waits for training to start. Filling a cache may take hours.
PATIENCE_SECONDS = 3.0


def stop_at_once_on_sigterm() -> None:
    """Outside training there is nothing to save, and Lightning would carry on to the end."""
    handle_all_but_ctrl_c(stop_at_once)


class Listener:
    """Notes the stopping signals. Lightning puts the earlier handlers back at the end.

    Attributes:
        heard: The signals so far.
        preparing: While this is set, a signal raises `Stop` after `PATIENCE_SECONDS`.
        gave_up: Whether one has done so.
    """

    def __init__(self) -> None:
        self.heard: set[int] = set()
        self.preparing = False
        self.gave_up = False
        self._overdue = False

    def _remind(self, number: int) -> None:
        """Only a handler can interrupt the main thread, so send that thread the signal again."""
        if self.preparing:
            self._overdue = True
            if hasattr(signal, "pthread_kill"):
                signal.pthread_kill(threading.main_thread().ident or 0, number)
            else:
                signal.raise_signal(number)

    def _note(self, number: int, _: object) -> None:
        if number == signal.SIGINT:
            if number in self.heard:
                raise KeyboardInterrupt
            os.write(2, b"\nSaving after the next step. Ctrl-C again stops at once.\n")
        elif self.preparing and self._overdue:
            self.preparing = False
            self.gave_up = True
            raise Stop(next(first for first in STOPPING if first in self.heard))
        elif self.preparing:
            reminder = threading.Timer(PATIENCE_SECONDS, self._remind, [number])
            reminder.daemon = True
            reminder.start()
        self.heard.add(number)

    def listen_early(self) -> None:
        """Note the signals before the loop starts, when Ctrl-C still stops at once."""
        handle_all_but_ctrl_c(self._note)

    def listen(self, trainer: Trainer) -> None:
        """Take over from Lightning's handler, along with a signal that it has noted."""
        if threading.current_thread() is not threading.main_thread():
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
