"""The signals on which a command stops."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NoReturn

#: SLURM's warning before the time limit. Windows has no such signal.
REQUEUE = getattr(signal, "SIGUSR1", None)
#: When several arrive, the first of these decides the exit status.
STOPPING: tuple[signal.Signals, ...] = tuple(
    filter(None, (REQUEUE, signal.SIGTERM, signal.SIGINT, getattr(signal, "SIGHUP", None)))
)


class Stop(SystemExit):
    """Ends the program for a signal, with the status that a shell would give.

    Attributes:
        requeue: Whether a SLURM job that the scheduler has stopped asks to run again.
    """

    def __init__(self, number: int) -> None:
        super().__init__(128 + number)
        self.number = number
        self.requeue = True


def stop_at_once(number: int, _: object) -> NoReturn:
    """Handle a signal by an exception, so that files, stages and W&B's run are closed."""
    signal.signal(number, signal.SIG_IGN)  # SLURM sends it again, while a stage is still saving.
    raise Stop(number)


def handle_all_but_ctrl_c(handler: Callable[[int, Any], object]) -> dict[int, Any]:
    """Return the handlers that it replaces. An ignored signal stays so, as under nohup."""
    if threading.current_thread() is not threading.main_thread():
        return {}
    heard = [number for number in STOPPING if signal.getsignal(number) != signal.SIG_IGN]
    return {number: signal.signal(number, handler) for number in heard if number != signal.SIGINT}


@contextmanager
def stopping_at_once() -> Iterator[None]:
    """Raise `Stop` on a signal, unless the code inside has set a handler of its own."""
    before = handle_all_but_ctrl_c(stop_at_once)
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
