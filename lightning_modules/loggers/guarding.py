"""Calling W&B so that neither its errors nor its silence can stop a run, and ending its run."""

import functools
import logging
import os
import signal
import sys
import threading
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import ExitStack
from typing import Any

from lightning.pytorch.loggers import WandbLogger
from lightning.pytorch.loggers.logger import DummyLogger

from lightning_modules.internals import wandb_arguments
from priorsep.errors import one_line
from priorsep.runtime.scheduler import TAKEN_BACK, job_state

log = logging.getLogger("priorsep")
#: How long W&B's service may take to answer. After a signal, also the limit of the last upload:
#: `train.sbatch` asks for 90 seconds' warning.
ANSWER_SECONDS = 45.0
#: The limit of the upload at a run's normal end, unless WANDB_FINISH_TIMEOUT gives one.
UPLOAD_SECONDS = 300.0
#: Set once this process has given up on its W&B run.
_lost = threading.Event()


def _failure(call: Callable[[], object], seconds: float) -> str | None:
    """Return what went wrong with a call. One that is still waiting is left behind."""
    outcome: Future[str | None] = Future()

    def attempt() -> None:
        try:
            call()
            outcome.set_result(None)
        except BaseException as error:  # W&B exits with the status of a service that has died.
            outcome.set_result(one_line(error))

    threading.Thread(target=attempt, daemon=True).start()
    try:
        return outcome.result(seconds)
    except TimeoutError:
        return f"no answer in {seconds:g} s"


def _give_up_on(failure: str | None) -> None:
    if failure and not _lost.is_set():
        _lost.set()
        log.warning(
            "Warning: W&B has failed (%s). The run does without it, and its CSV has all metrics; "
            "`wandb sync` uploads what W&B has stored",
            failure,
        )


def _guarded(name: str, waits: float = 1.0) -> Callable[..., None]:
    """Return a method that calls the parent's, for at most `waits` times `ANSWER_SECONDS`."""

    def method(self: "GuardedLogger", *args: Any, **kwargs: Any) -> None:
        call = functools.partial(getattr(super(GuardedLogger, self), name), *args, **kwargs)
        if not _lost.is_set():
            _give_up_on(_failure(call, waits * ANSWER_SECONDS))

    return method


class GuardedLogger(WandbLogger):
    """Logs offline if the server does not take the run, and nothing once W&B's service fails."""

    _started = False

    def _start(self) -> None:
        self._started = True
        _lost.clear()
        arguments = wandb_arguments(self)
        seconds = float(os.environ.setdefault("WANDB_INIT_TIMEOUT", "30")) + ANSWER_SECONDS
        refusal = _failure(lambda: super(GuardedLogger, self).experiment, seconds)
        failure = refusal
        if refusal and arguments["mode"] != "offline":
            arguments["mode"] = "offline"
            _failure(sys.modules["wandb"].teardown, ANSWER_SECONDS)  # It still holds the run's id.
            failure = _failure(lambda: super(GuardedLogger, self).experiment, ANSWER_SECONDS)
        _give_up_on(failure)
        if refusal and not failure:
            log.warning(
                "Warning: W&B's server did not take the run (%s), so it is logged offline for "
                "`wandb sync`. If you deleted it there, delete run.json to start another",
                refusal,
            )

    @property
    def experiment(self) -> Any:
        """W&B's run, or something that ignores every call."""
        if not self._started:
            self._start()
        return DummyLogger().experiment if _lost.is_set() else super().experiment

    log_metrics = _guarded("log_metrics")
    log_hyperparams = _guarded("log_hyperparams")
    log_table = _guarded("log_table")
    log_image = _guarded("log_image")
    log_audio = _guarded("log_audio")
    after_save_checkpoint = _guarded("after_save_checkpoint", waits=10)  # It may copy the file.
    finalize = _guarded("finalize", waits=10)


def _is_preemption(status: int) -> bool:
    """W&B stops a run on purpose by SIGINT, and its agent stops a trial by SIGTERM."""
    if status == 128 + signal.SIGTERM and "WANDB_SWEEP_ID" in os.environ:
        return job_state() in TAKEN_BACK
    return status > 128 and status != 128 + signal.SIGINT


def close_wandb(status: int) -> None:
    """Finish the run, if there is one, and wait for its upload, but not for ever.

    A status above 128 means a stop by signal. After a pre-emption a sweep queues the trial again.
    """
    wandb = sys.modules.get("wandb")
    if wandb is None or (wandb.run is None and not _lost.is_set()):
        return
    run = wandb.run
    preempted = _is_preemption(status)
    brief = ANSWER_SECONDS / 10

    def finish() -> None:
        try:
            if preempted:
                wandb.run.mark_preempting()
        finally:
            wandb.finish(status)

    def finish_anew() -> None:
        wandb.init(dir=run.settings.root_dir, mode=run.settings.mode, resume="allow")
        finish()

    with ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():
            # Schedulers send SIGTERM again, and give some time before they kill.
            before = signal.signal(signal.SIGTERM, signal.SIG_IGN)
            stack.callback(signal.signal, signal.SIGTERM, before or signal.SIG_DFL)
        if run is not None:
            usual = run.settings.finish_timeout or UPLOAD_SECONDS
            seconds = brief if _lost.is_set() else ANSWER_SECONDS if status > 128 else usual
            _give_up_on(_failure(finish, seconds))
        # W&B reads its variables once for each service, and at exit would wait for this one.
        _failure(wandb.teardown, brief)
        if run is not None and _lost.is_set() and preempted and "WANDB_SWEEP_ID" in os.environ:
            _failure(finish_anew, 4 * brief)  # SLURM's SIGTERM ends the service too.
            _failure(wandb.teardown, brief)
