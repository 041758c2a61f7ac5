"""best.ckpt follows its monitor's direction, and quick validations write no more than they must."""

import json
from pathlib import Path

import pytest
import torch
import yaml
from helpers import TINY, checkpoint, csv_rows, fails, run, same_tensors
from probes import callback, shipped

import lightning_modules
from lightning_modules import FlowModule
from lightning_modules.callbacks import checkpointing
from lightning_modules.callbacks.monitoring import direction

FIT = ["fit", "--config", "flow/tiny", "--trainer.default_root_dir", "run", "--ckpt_path", "last"]
FIT += ["--data.steps_per_epoch", 1, "--data.validation_items", 1, "--trainer.max_steps", 6]
FIT += ["--model.network", json.dumps({"blocks": 1, "flows": 1, "layers": 1})]
#: The measure after each step. The lowest is after step 3, and the highest after step 4.
VALUES = [0.0, 2.0, 3.0, 1.0, 5.0, 4.0, 2.0]


@pytest.fixture(autouse=True)
def scripted(monkeypatch):
    losses = FlowModule.losses

    def with_measures(self, batch):
        value = torch.tensor(VALUES[self.global_step])
        return losses(self, batch) | {"si_sdri": value, "kl": value, "mine": value}

    monkeypatch.setattr(FlowModule, "losses", with_measures)


@pytest.fixture
def written(monkeypatch):
    names = []
    write = checkpointing._write
    monkeypatch.setattr(
        checkpointing, "_write", lambda path, data: names.append(path.stem) or write(path, data)
    )
    return names


def best_step():
    return checkpoint("run", "best")["global_step"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("flags", "step", "guessed"),
    [
        (["val/si_sdri"], 4, False),
        (["val/si_sdri", "--checkpoint.min_minutes", 0], 4, False),
        (["val/kl"], 3, False),
        (["val/mine"], 3, True),
        (["val/mine", "--checkpoint.mode", "max"], 4, False),
    ],
)
def test_the_best_is_the_highest_or_the_lowest(flags, step, guessed, caplog):
    run(*FIT, "--checkpoint.monitor", *flags)
    assert best_step() == step
    assert ("--checkpoint.mode max" in caplog.text) == guessed


def test_a_module_gives_the_direction_of_its_own_term(monkeypatch):
    monkeypatch.setattr(FlowModule, "directions", {"mine": "max"})
    run(*FIT, "--checkpoint.monitor", "val/mine")
    assert best_step() == 4


def test_the_best_survives_a_signal_and_a_resume():
    flags = [*FIT, "--checkpoint.monitor", "val/si_sdri"]
    with pytest.raises(SystemExit):
        run(*flags, *callback("Signal", step=5))
    assert best_step() == 4
    run(*flags)
    assert best_step() == 4 and checkpoint("run")["global_step"] == 6


def test_a_run_that_kept_its_worst_starts_a_new_best():
    flags = [*FIT, "--checkpoint.monitor", "val/si_sdri"]
    run(*flags, "--trainer.max_steps", 3)
    content = checkpoint("run")
    content["callbacks"]["RunCheckpoint"] = {"best": -99.0, "monitor": "val/si_sdri"}
    Path("run/checkpoints/last.ckpt").unlink()
    torch.save(content, "run/checkpoints/last.ckpt")
    run(*flags)
    assert best_step() == 4


def test_quick_validations_write_little_and_keep_the_best_weights(written):
    run(*FIT, "--checkpoint.monitor", "val/si_sdri", *callback("Weights"))
    assert written == ["last", "best", "last"]
    assert same_tensors(checkpoint("run", "best")["state_dict"], torch.load("run/weights.pt")[3])
    run(*FIT, "--trainer.default_root_dir", "often", "--checkpoint.min_minutes", 0)
    assert written[3:] == ["last"] * 6


def test_a_failure_keeps_the_best_that_was_waiting():
    flags = ["--checkpoint.monitor", "val/si_sdri", *callback("Poison", step=4)]
    assert "not finite" in fails(*FIT, *flags)
    assert best_step() == 4


@pytest.mark.parametrize("name", ["EarlyStopping", "ModelCheckpoint"])
def test_a_callback_that_would_prefer_the_worst_is_refused(name):
    assert "set its mode to max" in fails(*FIT, *shipped(name, monitor="val/si_sdri"))


def test_every_logged_measure_has_a_direction(tiny_runs):
    files = list(tiny_runs.glob("*/metrics.csv"))
    assert len(files) >= len(TINY)
    for path in files:
        name = yaml.safe_load(path.with_name("config.yaml").read_text())["model"]["class_path"]
        kind = getattr(lightning_modules, name.rpartition(".")[2])
        keys = [key for key in csv_rows(path)[0] if "/" in key]
        assert [key for key in keys if direction(kind.__new__(kind), key) is None] == []
