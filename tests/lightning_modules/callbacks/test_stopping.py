"""Signals from a scheduler, two writers of one folder, and what W&B is told."""

import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
import wandb_files
from forks import Fork, command
from helpers import ROOT, checkpoint, fails, run, same_tensors
from lightning.pytorch import Callback
from probes import callback

from datamodules import ToyData
from lightning_modules import FlowModule
from lightning_modules.callbacks import checkpointing, stopping

FIT = ["fit", "--config", "flow/tiny", "--trainer.default_root_dir", "run", "--ckpt_path", "last"]
RECORD_CALL = "import json, os, sys; json.dump([sys.argv[1:], dict(os.environ)], open('call', 'w'))"


@pytest.fixture
def offline(monkeypatch, tmp_path):
    wandb_files.log_in_nowhere(monkeypatch, tmp_path)
    monkeypatch.setenv("WANDB_MODE", "offline")


def install(tools):
    """Write stand-ins for programs, and return the PATH on which they come first."""
    Path("bin").mkdir()
    for name, line in tools.items():
        Path("bin", name).write_text(f"#!/bin/sh\n{line}\n")
        Path("bin", name).chmod(0o755)
    return f"{Path('bin').resolve()}:{os.environ['PATH']}"


@pytest.mark.slow
def test_the_slurm_script_saves_uploads_requeues_and_continues(tiny_runs, offline):
    tools = {
        "srun": 'echo "$SRUN_CPUS_PER_TASK $SLURM_KILL_BAD_EXIT" > srun.log; exec "$@"',
        # Like SLURM, it ends the job; what W&B has not written by then is lost.
        "scontrol": 'echo "$@" >> scontrol.log; cp -r run/wandb uploaded; kill -TERM $PPID',
        "priorsep": f'exec "{sys.executable}" -c "{RECORD_CALL}" "$@"',
    }
    slurm = {"JOB_ID": 41, "ARRAY_JOB_ID": 40, "ARRAY_TASK_ID": 1, "JOB_NAME": "job", "NTASKS": 1}
    slurm |= {"JOB_NUM_NODES": 1, "NTASKS_PER_NODE": 1, "PROCID": 0, "LOCALID": 0, "NODEID": 0}
    slurm |= {"CPUS_PER_TASK": 8}
    env = {f"SLURM_{key}": str(value) for key, value in slurm.items()} | {"PATH": install(tools)}
    script = ["bash", ROOT / "configs/cluster/train.sbatch", "flow/tiny", "run"]
    script += ["--trainer.accelerator", "cpu", "--trainer.strategy", "auto"]
    script += ["--trainer.precision", "32-true", "--data.num_workers", "1"]
    script += callback("Signal", step=7, name="SIGUSR1")
    subprocess.run(script, env=env, timeout=200, check=True)
    args, variables = json.loads(Path("call").read_text())

    Fork(command, *args, **variables).finish(128 + signal.SIGUSR1)
    assert Path("scontrol.log").read_text() == "requeue 40_1\n"
    assert Path("srun.log").read_text() == "8 1\n"
    assert checkpoint("run")["global_step"] == 7 and not list(Path().rglob("hpc_*"))
    assert len(wandb_files.stored("uploaded", "preempting")) == 1
    assert [end.exit_code for end in wandb_files.stored("uploaded", "exit")] == [138]
    Fork(command, *args, **variables | {"WANDB_MODE": "disabled"}).finish()
    straight = checkpoint(tiny_runs / "flow-tiny")
    assert same_tensors(checkpoint("run")["state_dict"], straight["state_dict"])


def test_a_slow_upload_does_not_cost_the_requeue(monkeypatch):
    events = []
    monkeypatch.setattr(checkpointing, "UPLOAD_SECONDS", 0.0)
    monkeypatch.setattr(checkpointing, "requeue_job", lambda: events.append("requeued"))

    def upload(status):
        deadline = time.monotonic() + 20
        while not events and time.monotonic() < deadline:
            time.sleep(0.01)
        events.append("uploaded")

    monkeypatch.setattr(checkpointing, "close_wandb", upload)
    checkpointing._upload_and_requeue(138)
    assert events == ["requeued", "uploaded"]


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
def test_a_job_that_is_still_preparing_its_data_is_requeued(method, offline):
    slurm = {"SLURM_JOB_ID": "41", "PATH": install({"scontrol": 'echo "$@" >> scontrol.log'})}
    flags = [] if method == "examples" else ["--wandb.mode", "disabled"]
    Fork(fit_and_signal_in, method, *flags, **slurm).finish(128 + signal.SIGUSR1)
    assert not Path("prepared").exists() and not list(Path().rglob("*.ckpt"))
    assert Path("scontrol.log").read_text() == "requeue 41\n"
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
