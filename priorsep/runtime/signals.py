"""The signals on which training saves and stops."""

import signal

#: SLURM's warning before the time limit. Windows has no such signal.
REQUEUE = getattr(signal, "SIGUSR1", None)
#: When several arrive, the first of these decides the exit status.
STOPPING: tuple[signal.Signals, ...] = tuple(
    filter(None, (REQUEUE, signal.SIGTERM, signal.SIGINT, getattr(signal, "SIGHUP", None)))
)
