"""Starting the stages' processes, each with its own GPUs."""

import os
import signal
import subprocess
import sys
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from priorsep.experiments.footprint import gpus_wanted
from priorsep.experiments.places import shipped_root

#: The words after `python` that start a priorsep command.
PROGRAM = ("-m", "priorsep_cli")


@dataclass(frozen=True)
class Call:
    """A process to start.

    Attributes:
        words: What follows `python`.
        variables: To add to its environment.
        imports: A folder to add to its PYTHONPATH.
        prints_results: Its standard output is ours. Otherwise that goes to standard error.
        launcher: What precedes `python`, such as `srun`.
    """

    words: Sequence[str]
    variables: Mapping[str, str]
    imports: Path
    prints_results: bool = False
    launcher: Sequence[str] = ()


class Processes:
    """Runs calls in processes of their own, which a change of folder does not affect."""

    def __init__(self) -> None:
        given = filter(None, os.environ.get("PYTHONPATH", "").split(os.pathsep))
        #: A PYTHONPATH under which a process in any folder imports what this one does.
        self.paths = os.pathsep.join([str(shipped_root()), *map(os.path.abspath, given)])
        self._running: set[subprocess.Popen[bytes]] = set()
        self._lock = threading.RLock()  # A signal handler may call `send`.
        self._stopped = False

    def run(self, call: Call) -> int:
        """Return the exit status."""
        paths = os.pathsep.join([self.paths, str(call.imports)])
        # Two processes with one thread each get more from two cores than one with both.
        environment = {"OMP_NUM_THREADS": "1", **os.environ, **call.variables, "PYTHONPATH": paths}
        with self._lock:
            if self._stopped:
                return 1
            output = None if call.prints_results else 2
            process = subprocess.Popen(
                [*call.launcher, sys.executable, *call.words], env=environment, stdout=output
            )
            self._running.add(process)
        status = process.wait()
        with self._lock:
            self._running.remove(process)
        return status

    def send(self, number: int) -> None:
        """Signal the running processes, and start no more."""
        with self._lock:
            self._stopped = True
            for process in self._running:
                process.send_signal(number)

    def stop(self) -> None:
        """Ask the running processes to save and end, wait for them, and start no more."""
        with self._lock:
            self.send(signal.SIGTERM)
            running = list(self._running)
        for process in running:
            process.wait()


class Gpus:
    """Lends the visible GPUs to jobs, so that no two jobs share one."""

    def __init__(self) -> None:
        self._lent: set[str] = set()
        self._returned = threading.Condition()

    @cached_property
    def names(self) -> list[str]:
        """As CUDA_VISIBLE_DEVICES writes them."""
        if (listed := os.environ.get("CUDA_VISIBLE_DEVICES")) is not None:
            names = [name.strip() for name in listed.split(",")] + ["-1"]
            return [name for name in names[: names.index("-1")] if name]  # CUDA stops at a -1.
        import torch

        return [str(index) for index in range(torch.cuda.device_count())]

    def least_memory(self) -> int | None:
        """Return the bytes of the smallest GPU, or None without one."""
        if not self.names:
            return None
        import torch

        cards = map(torch.cuda.get_device_properties, range(torch.cuda.device_count()))
        return min((card.total_memory for card in cards), default=None)

    @contextmanager
    def lend(self, settings: Mapping[str, object]) -> Iterator[dict[str, str]]:
        """Wait for the GPUs that a `fit` with these settings needs; yield its environment."""
        if not self.names:
            yield {}
            return
        wanted = gpus_wanted(settings)
        count = len(self.names) if wanted is None else min(wanted, len(self.names))
        with self._returned:
            self._returned.wait_for(lambda: len(self.names) - len(self._lent) >= count)
            own = [name for name in self.names if name not in self._lent][:count]
            self._lent.update(own)
        try:
            yield {"CUDA_VISIBLE_DEVICES": ",".join(own)}
        finally:
            with self._returned:
                self._lent.difference_update(own)
                self._returned.notify_all()
