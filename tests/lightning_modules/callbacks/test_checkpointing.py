"""Kills, full disks, damaged files, SLURM's signal, and refusing to lose a run."""

import errno
import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest
import torch
from helpers import ROOT, checkpoint, fails, finish, run, same_tensors, start
from probes import callback

from datamodules import ToyData
from lightning_modules import FlowModule

FIT = ["fit", "--config", "flow/tiny", "--trainer.default_root_dir", "run", "--ckpt_path", "last"]
LAST = Path("run/checkpoints/last.ckpt")


def ends_like_a_straight_run(tiny_runs):
    run(*FIT)
    return same_tensors(
        checkpoint("run")["state_dict"], checkpoint(tiny_runs / "flow-tiny")["state_dict"]
    )


def test_a_kill_during_a_save(tiny_runs):
    often = ["--checkpoint.every_n_steps", 3]
    finish(start(*FIT, *often, *callback("KillDuringSave", step=6)), -signal.SIGKILL)
    assert checkpoint("run")["global_step"] == 3 and list(LAST.parent.glob(".*.partial"))
    assert ends_like_a_straight_run(tiny_runs) and not list(LAST.parent.glob(".*.partial"))


def test_a_full_disk(tiny_runs, monkeypatch):
    run(*FIT, "--trainer.max_steps", 5)

    def full(path, data):
        with path.open("wb") as file:
            file.write(data[:100])
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as patch:
        patch.setattr(Path, "write_bytes", full)
        assert "last.ckpt: No space left" in fails(*FIT)
    assert checkpoint("run")["global_step"] == 5 and not list(LAST.parent.glob(".*.partial"))
    assert ends_like_a_straight_run(tiny_runs)


@pytest.mark.parametrize("damage", ["cut", "flipped", "empty"])
def test_a_damaged_checkpoint_falls_back(damage, tiny_runs, caplog):
    run(*FIT, "--trainer.max_steps", 14)
    data = bytearray(LAST.read_bytes())
    weights = checkpoint("run")["state_dict"]["model.flow.blocks.0.layers.1.network.end.weight"]
    data[data.index(weights.numpy().tobytes())] ^= 1
    LAST.unlink()
    LAST.write_bytes({"cut": data[: len(data) // 2], "flipped": data, "empty": b""}[damage])
    assert ends_like_a_straight_run(tiny_runs)
    assert "last.ckpt is damaged" in caplog.text


def test_only_damaged_checkpoints_are_no_reason_to_start_again():
    LAST.parent.mkdir(parents=True)
    LAST.write_bytes(b"junk")
    assert "no usable" in fails(*FIT) and LAST.read_bytes() == b"junk"


def test_a_bad_loss_names_step_and_item_and_keeps_the_checkpoint():
    message = fails(*FIT, *callback("Poison", step=12))
    assert "step 12, on the poisoned item." in message and message.count("\n") == 1
    assert checkpoint("run")["global_step"] == 10


def test_a_run_is_never_replaced_unasked(runs):
    before = (runs / "flow-tiny/checkpoints/last.ckpt").read_bytes()
    assert "--ckpt_path last" in fails("fit", "--config", "flow/tiny")
    run(*FIT, "--trainer.max_steps", 2)
    assert "already holds" in fails(
        *FIT[:3], "--trainer.default_root_dir", runs / "flow-tiny", "--ckpt_path", LAST
    )
    assert (runs / "flow-tiny/checkpoints/last.ckpt").read_bytes() == before


@pytest.mark.parametrize(
    ("flag", "value"),
    [("--model.network.width", 9), ("--data.source", "saw"), ("--data.sample_rate", 8000)],
)
def test_a_resume_with_another_model_is_refused(flag, value, runs):
    message = fails("fit", "--config", "flow/tiny", "--ckpt_path", runs / "flow-tiny", flag, value)
    assert flag.split(".")[-1] in message and "the checkpoint has" in message


@pytest.mark.parametrize("weights", [[], ["--ckpt_path", "last"], ["--ckpt_path", "best"]])
def test_random_weights_are_never_scored(weights):
    assert "run fit first" in fails("test", "--config", "flow/tiny", *weights)


class Payload:
    def __reduce__(self):
        return open, ("ran", "w")


def test_a_checkpoint_runs_no_code(runs):
    content = checkpoint(runs / "flow-tiny")
    torch.save(content | {"extra": Payload()}, "pickled.ckpt")
    assert "Python objects" in fails("test", "--config", "flow/tiny", "--ckpt_path", "pickled.ckpt")
    Path("named.py").write_text("open('ran', 'w')")
    sys.path.append(".")
    try:
        names = {"_class_path": "named.Model", "_instantiator": "named.build"}
        torch.save(content | {"hyper_parameters": names}, "named.ckpt")
        run("validate", "--config", "flow/tiny", "--ckpt_path", "named.ckpt")
        assert FlowModule.load_from_checkpoint("named.ckpt").model.sources == ("saw", "square")
    finally:
        sys.path.remove(".")
    assert not Path("ran").exists()


def test_the_slurm_script_saves_requeues_and_continues(tiny_runs):
    tools = {
        "srun": 'echo "$SRUN_CPUS_PER_TASK" > cpus; exec "$@"',
        "scontrol": 'echo "$@" >> scontrol.log',
        "priorsep": f'exec "{sys.executable}" "{ROOT}/cli.py" "$@"',
    }
    Path("bin").mkdir()
    for name, line in tools.items():
        Path("bin", name).write_text(f"#!/bin/sh\n{line}\n")
        Path("bin", name).chmod(0o755)
    slurm = {"JOB_ID": 41, "ARRAY_JOB_ID": 40, "ARRAY_TASK_ID": 1, "JOB_NAME": "job", "NTASKS": 1}
    slurm |= {"JOB_NUM_NODES": 1, "NTASKS_PER_NODE": 1, "PROCID": 0, "LOCALID": 0, "NODEID": 0}
    slurm |= {"CPUS_PER_TASK": 8}
    env = os.environ | {f"SLURM_{key}": str(value) for key, value in slurm.items()}
    env |= {"PATH": f"{Path('bin').resolve()}:{env['PATH']}", "PYTHONPATH": str(ROOT / "tests")}
    command = ["bash", ROOT / "configs/cluster/train.sbatch", "flow/tiny", "run"]
    command += ["--trainer.accelerator", "cpu", "--trainer.strategy", "auto"]
    command += ["--trainer.precision", "32-true", "--data.num_workers", "1"]
    command += callback("Signal", step=7, name="SIGUSR1")
    assert subprocess.run(command, env=env, timeout=200).returncode == 128 + signal.SIGUSR1
    assert Path("scontrol.log").read_text() == "requeue 40_1\n"
    assert Path("cpus").read_text() == "8\n"
    assert checkpoint("run")["global_step"] == 7 and not list(Path().rglob("hpc_*"))
    assert subprocess.run(command, env=env, timeout=200).returncode == 0
    straight = checkpoint(tiny_runs / "flow-tiny")
    assert same_tensors(checkpoint("run")["state_dict"], straight["state_dict"])


def test_a_signal_to_the_whole_process_group_saves_in_spite_of_workers():
    """On a resume, where the workers start before any handler is set."""
    run(*FIT, "--trainer.max_steps", 2)
    flags = ["--data.num_workers", "2", *callback("WaitForSignal", step=4)]
    with subprocess.Popen(
        [sys.executable, ROOT / "cli.py", *FIT, *flags],
        env=os.environ | {"PYTHONPATH": str(ROOT / "tests")},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        start_new_session=True,
    ) as process:
        assert any("ready" in line for line in process.stdout)
        for number in (signal.SIGTERM, signal.SIGINT, signal.SIGUSR1):
            os.killpg(process.pid, number)
        output = process.communicate("\n", timeout=200)[0]
    assert process.returncode == 128 + signal.SIGUSR1 and "Traceback" not in output, output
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
