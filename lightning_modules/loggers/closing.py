"""Ending the W&B run of this process."""

import signal
import sys
import threading
from contextlib import ExitStack


def close_wandb(status: int) -> None:
    """Finish the run, if there is one, and wait for its upload.

    A status above 128 means a stop by signal. W&B is then told of a pre-emption, on which a sweep
    queues the trial again.
    """
    wandb = sys.modules.get("wandb")
    if wandb is None or wandb.run is None:
        return
    with ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():
            # Schedulers send SIGTERM again, and give some time before they kill.
            before = signal.signal(signal.SIGTERM, signal.SIG_IGN)
            stack.callback(signal.signal, signal.SIGTERM, before or signal.SIG_DFL)
        if status > 128:
            wandb.run.mark_preempting()
        wandb.finish(status)
        wandb.teardown()  # W&B reads its variables once for each service that it starts.
