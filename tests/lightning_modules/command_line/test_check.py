"""`check` passes here, fails when something is broken, and runs on a GPU if there is one."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import torch
from forks import Fork, command
from helpers import fails

import cli
from datamodules.base import SourceData
from priorsep.kernels import switch
from priorsep.models.predictor import QmfPredictor
from priorsep.solvers import Langevin


@pytest.mark.slow
def test_all_is_well_on_two_ranks_that_it_starts_itself():
    flags = ["--trainer.devices", 2, "--trainer.precision", "bf16-mixed"]
    flags += ["--trainer.default_root_dir", "here"]
    printed = Fork(command, "check", "--only", "flow", *flags).finish()
    (row,) = (line.split() for line in printed.splitlines() if line.startswith("flow/tiny"))
    assert 0 < float(row[2]) < 0.1 and row[3:] == ["equal", "0", "ok"]
    assert "2 x CPU" in printed and f"torch {torch.__version__.split('+')[0]}" in printed
    assert not list(Path("here").iterdir())


@pytest.mark.slow
def test_each_column_finds_its_fault(monkeypatch, capsys):
    """On the device alone, the loss is 1% off and the LSTM's gradient is lost."""
    frame_log_prob = QmfPredictor.frame_log_prob

    def broken(self, *args):
        log_prob, state = frame_log_prob(self, *args)
        if not switch.enabled():
            return log_prob, state
        for name, weight in self.named_parameters():
            if "weight_ih" in name and weight.requires_grad:
                weight.register_hook(torch.zeros_like)
        return log_prob + 0.01, state

    monkeypatch.setattr(QmfPredictor, "frame_log_prob", broken)
    monkeypatch.setattr(SourceData, "load_state_dict", lambda *_: None)
    monkeypatch.setattr(Langevin, "_prior_drift", lambda self, x, level: x * torch.nan)
    assert cli.main(["check", "--only", "predictor"]) == 1
    printed = capsys.readouterr().out
    assert printed.count("FAILED") == 3 and "All checks passed" not in printed
    for problem in ("the loss is off", "weight_ih", "the resumed run is off", "chain diverged"):
        assert problem in printed


def test_wrong_flags_get_one_line():
    assert "Did you mean 'flow'" in fails("check", "--only", "flows")
    assert "bf16-mixed" in fails("check", "--trainer.precision", "bf16-true")


@pytest.fixture(scope="module")
def gpus():
    """The environment in which a process sees the GPUs, and their number."""
    env = dict(os.environ, CUDA_VISIBLE_DEVICES=os.environ["PRIORSEP_TEST_GPUS"])
    if env["CUDA_VISIBLE_DEVICES"] == "all":
        del env["CUDA_VISIBLE_DEVICES"]
    if not any(map(shutil.which, ("nvidia-smi", "rocm-smi", "amd-smi"))):
        pytest.skip("there is no GPU")
    code = "import torch; print(torch.cuda.device_count())"
    return env, int(subprocess.check_output([sys.executable, "-c", code], env=env))


@pytest.mark.gpu
@pytest.mark.xdist_group("gpu")
@pytest.mark.parametrize(
    ("devices", "precision"),
    [(1, "32-true"), (1, "bf16-mixed"), (1, "16-mixed"), (2, "bf16-mixed")],
)
def test_every_family_on_gpus(devices, precision, gpus):
    env, count = gpus
    if count < devices:
        pytest.skip(f"there are {count} GPUs")
    flags = ["--trainer.accelerator", "cuda", "--trainer.devices", str(devices)]
    words = [sys.executable, cli.__file__, "check", *flags, "--trainer.precision", precision]
    done = subprocess.run(words, env=env, capture_output=True, text=True, timeout=1800)
    assert done.returncode == 0, done.stdout + done.stderr
