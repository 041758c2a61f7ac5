"""Signals from a scheduler, two writers of one folder, and what W&B is told."""

import os
import signal
import time
from pathlib import Path

import pytest
import wandb_files
from forks import Fork, command
from helpers import checkpoint, fails, run
from lightning.pytorch import Callback
from probes import callback

import priorsep_cli
from datamodules import ToyData
from lightning_modules import FlowModule
from lightning_modules.callbacks import stopping

FIT = ["fit", "--config", "flow/tiny", "--trainer.default_root_dir", "run", "--ckpt_path", "last"]


@pytest.fixture
def offline(monkeypatch, tmp_path):
    wandb_files.log_in_nowhere(monkeypatch, tmp_path)
    monkeypatch.setenv("WANDB_MODE", "offline")


@pytest.fixture
def requeued(monkeypatch):
    """The file in which the program notes the signal for which it would ask SLURM to requeue."""
    path = Path("requeued")
    monkeypatch.setattr(priorsep_cli, "requeue", lambda number: path.write_text(str(int(number))))
    return path


@pytest.mark.parametrize("wanted", [True, False])
def test_a_requeue_follows_the_save_unless_it_is_switched_off(wanted, requeued):
    with pytest.raises(SystemExit) as stop:
        run(*FIT, "--checkpoint.requeue", wanted, *callback("Signal", step=1, name="SIGUSR1"))
    assert stop.value.code == 128 + signal.SIGUSR1 and requeued.exists() == wanted
    assert checkpoint("run")["global_step"] == 1


class SignalTheGroup(Callback):
    def on_before_backward(self, trainer, pl_module, loss):
        if trainer.global_step + 1 == 4:
            for number in (signal.SIGTERM, signal.SIGINT, signal.SIGUSR1):
                os.killpg(os.getpid(), number)  # The fork leads a group of its own.
            time.sleep(0.3)  # For the workers to die, if they are going to.


def fit_and_signal_the_group():
    FlowModule.configure_callbacks = lambda self: [SignalTheGroup()]
    return command(*FIT, "--data.num_workers", 2)


@pytest.mark.slow
def test_a_signal_to_the_whole_process_group_saves_in_spite_of_workers():
    """On a resume, where the workers start before any handler is set."""
    run(*FIT, "--trainer.max_steps", 2)
    assert "Traceback" not in Fork(fit_and_signal_the_group).finish(128 + signal.SIGUSR1)
    assert checkpoint("run")["global_step"] == 4


def test_a_sigterm_before_the_first_step_is_not_lost(monkeypatch):
    loader = ToyData.train_dataloader
    monkeypatch.setattr(
        ToyData,
        "train_dataloader",
        lambda self: signal.raise_signal(signal.SIGTERM) or loader(self),
    )
    with pytest.raises(SystemExit) as stop:
        run(*FIT, "--trainer.num_sanity_val_steps", 0)
    assert stop.value.code == 143 and checkpoint("run")["global_step"] == 1


def signal_and_work_on(*_, **__):
    os.killpg(os.getpid(), signal.SIGUSR1)
    time.sleep(60)
    Path("prepared").touch()


def fit_and_signal_in(method, *flags):
    stopping.PATIENCE_SECONDS = 0.01
    setattr(ToyData, method, signal_and_work_on)
    return command(*FIT, *flags)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["setup", "examples", "val_dataloader", "train_dataloader"])
def test_a_job_that_is_still_preparing_its_data_is_requeued(method, offline, requeued):
    flags = [] if method == "examples" else ["--wandb.mode", "disabled"]
    Fork(fit_and_signal_in, method, *flags).finish(128 + signal.SIGUSR1)
    assert not Path("prepared").exists() and not list(Path().rglob("*.ckpt"))
    assert requeued.read_text() == str(signal.SIGUSR1.value)
    assert flags or len(wandb_files.stored("run", "preempting")) == 1


def test_a_fit_puts_the_signal_handlers_back():
    before = [signal.getsignal(number) for number in stopping.STOPPING]
    run(*FIT, "--trainer.max_steps", 1)
    assert [signal.getsignal(number) for number in stopping.STOPPING] == before


def test_a_sigterm_while_a_test_prepares_its_data_is_not_lost(tiny_runs, monkeypatch):
    monkeypatch.setattr(ToyData, "test_set", lambda _: signal.raise_signal(signal.SIGTERM))
    with pytest.raises(SystemExit) as stop:
        run("test", *FIT[1:5], "--ckpt_path", tiny_runs / "flow-tiny")
    assert stop.value.code == 143


def test_a_test_that_a_signal_stops_is_a_preemption_too(tiny_runs, offline, monkeypatch):
    monkeypatch.setattr(FlowModule, "test_step", lambda *_: signal.raise_signal(signal.SIGTERM))
    with pytest.raises(SystemExit) as stop:
        run("test", *FIT[1:5], "--ckpt_path", tiny_runs / "flow-tiny")
    assert stop.value.code == 143 and len(wandb_files.stored("run", "preempting")) == 1


@pytest.mark.slow
def test_a_second_fit_in_a_folder_is_refused_while_the_first_runs(monkeypatch):
    printed = []

    with monkeypatch.context() as patch:
        patch.setattr(FlowModule, "on_fit_start", lambda self: printed.append(fails(*FIT)))
        run(*FIT, "--trainer.max_steps", 1)
    assert len(printed) == 1 and "another fit is writing this run" in printed[0]
    run(*FIT, "--trainer.max_steps", 2)
    assert checkpoint("run")["global_step"] == 2


def test_a_refused_fit_leaves_no_folder():
    assert "no such checkpoint" in fails(*FIT, "--ckpt_path", "gone.ckpt")
    assert not Path("run").exists()
