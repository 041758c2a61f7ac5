"""Kills, full disks, damaged files, and refusing to lose a run."""

import errno
import os
import signal
import sys
from pathlib import Path

import pytest
import torch
from forks import Fork, command
from helpers import checkpoint, fails, run, same_tensors
from probes import callback

from lightning_modules import FlowModule

FIT = ["fit", "--config", "flow/tiny", "--trainer.default_root_dir", "run", "--ckpt_path", "last"]
LAST = Path("run/checkpoints/last.ckpt")


def ends_like_a_straight_run(tiny_runs):
    run(*FIT)
    return same_tensors(
        checkpoint("run")["state_dict"], checkpoint(tiny_runs / "flow-tiny")["state_dict"]
    )


@pytest.mark.slow
def test_a_kill_during_a_save(tiny_runs):
    often = ["--checkpoint.every_n_steps", 3]
    Fork(command, *FIT, *often, *callback("KillDuringSave", step=6)).finish(-signal.SIGKILL)
    assert checkpoint("run")["global_step"] == 3 and list(LAST.parent.glob(".*.partial"))
    theirs = LAST.with_name(".download.partial")
    theirs.touch()
    assert ends_like_a_straight_run(tiny_runs) and list(LAST.parent.glob(".*.partial")) == [theirs]


@pytest.mark.slow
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


@pytest.mark.slow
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


@pytest.mark.slow
def test_a_run_is_never_replaced_unasked(runs):
    before = (runs / "flow-tiny/checkpoints/last.ckpt").read_bytes()
    assert "--ckpt_path last" in fails("fit", "--config", "flow/tiny")
    run(*FIT, "--trainer.max_steps", 2)
    assert "already holds" in fails(
        *FIT[:3], "--trainer.default_root_dir", runs / "flow-tiny", "--ckpt_path", LAST
    )
    assert (runs / "flow-tiny/checkpoints/last.ckpt").read_bytes() == before


@pytest.mark.slow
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


@pytest.mark.slow
def test_a_checkpoint_runs_no_code(runs):
    content = checkpoint(runs / "flow-tiny")
    torch.save(content | {"extra": Payload()}, "pickled.ckpt")
    assert "Python objects" in fails("test", "--config", "flow/tiny", "--ckpt_path", "pickled.ckpt")
    Path("named.py").write_text("open('ran', 'w')")
    sys.path.append(str(Path.cwd()))
    try:
        names = {"_class_path": "named.Model", "_instantiator": "named.build"}
        torch.save(content | {"hyper_parameters": names}, "named.ckpt")
        run("validate", "--config", "flow/tiny", "--ckpt_path", "named.ckpt")
        assert FlowModule.load_from_checkpoint("named.ckpt").model.sources == ("saw", "square")
    finally:
        sys.path.remove(str(Path.cwd()))
    assert not Path("ran").exists()
