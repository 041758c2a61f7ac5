"""A setting that changes on a resume takes effect, or is refused and not recorded."""

import shutil
from pathlib import Path

import pytest
import torch
from helpers import ROOT, checkpoint, csv_rows, fails, run, same_tensors
from probes import callback, shipped

RESUME = ["fit", "--config", "flow/tiny", "--ckpt_path", "last", "--trainer.max_steps"]
FOLDER = Path("runs/flow-tiny")


@pytest.mark.slow
@pytest.mark.parametrize("origin", ["this release", "format 1"])
def test_the_first_step_follows_the_new_rate_and_decays(origin, runs):
    if origin == "format 1":
        shutil.rmtree(FOLDER)
        shutil.copytree(ROOT / "tests/stored/format-1/flow-tiny", FOLDER)
    before = checkpoint(FOLDER)
    step = before["global_step"] + 1
    changes = '{"lr": 0.02, "weight_decay": 0.5, "beta2": 0.9, "schedule": "constant"}'
    run(*RESUME, step, "--model.optimization", changes)
    after = checkpoint(FOLDER)
    key = "model.flow.blocks.0.layers.1.network.end.weight"
    old = before["state_dict"][key]
    new = after["state_dict"][key]
    moments = after["optimizer_states"][0]["state"].values()
    wanted = [
        old * (1 - 0.02 * 0.5)
        - 0.02
        * m["exp_avg"]
        / (1 - 0.9**step)
        / ((m["exp_avg_sq"] / (1 - 0.9**step)).sqrt() + 1e-8)
        for m in moments
        if m["exp_avg"].shape == old.shape
    ]
    assert any(torch.allclose(new, one, atol=1e-6) for one in wanted)
    assert "lr: 0.02" in (FOLDER / "config-2.yaml").read_text()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("recipe", "flag", "value", "message"),
    [
        ("contrastive/tiny", "--model.optimization.optimizer", "adamw", "checkpoint has muon"),
        ("predictor/tiny", "--model.optimization.optimizer", "muon", "checkpoint has adamw"),
        ("flow/tiny", "--model.network.width", 9, "checkpoint has 8"),
        ("flow/tiny", "--model.init_from", "runs/other", "began with none"),
        ("transformer/tiny", "--model.codec", "runs/other", "began with runs/lqvae-tiny"),
        ("posterior/tiny-elbo", "--model.priors", "[runs/instglow-tiny]", "began with"),
    ],
)
def test_what_cannot_change_is_refused(recipe, flag, value, message, runs):
    flags = ["--ckpt_path", "last", "--trainer.max_steps", 21, flag, value]
    assert message in fails("fit", "--config", recipe, *flags)
    assert not list(runs.rglob("config-2.yaml"))


def test_a_run_that_has_ended_records_nothing(runs, caplog):
    run(*RESUME, 20, "--model.optimization.lr", 0.5)
    assert "had ended at step 20" in caplog.text and not (FOLDER / "config-2.yaml").exists()


@pytest.mark.slow
def test_a_new_seed_draws_other_batches(runs):
    items = []
    for seed in (0, 1):
        flags = ["--ckpt_path", FOLDER, "--trainer.default_root_dir", seed, *callback("Recorder")]
        run(*RESUME, 21, "--seed_everything", seed, *flags)
        items += torch.load(f"{seed}/rank0.pt")["items"]
    assert not torch.equal(*items)


def test_a_new_monitor_starts_its_own_best(runs):
    content = checkpoint(FOLDER)
    content["callbacks"]["RunCheckpoint"]["best"] = -1e9
    (FOLDER / "checkpoints/last.ckpt").unlink()
    torch.save(content, FOLDER / "checkpoints/last.ckpt")
    run(*RESUME, 21, "--checkpoint.monitor", "val/nll/saw")
    assert checkpoint(FOLDER, "best")["global_step"] == 21


@pytest.mark.slow
def test_a_new_patience_and_a_new_epoch_length_count():
    def stopping(patience):
        return shipped("EarlyStopping", monitor="val/loss", min_delta=99, patience=patience)

    run(*RESUME, 7, *stopping(1))
    run(*RESUME, 99, *stopping(3), "--data.steps_per_epoch", 2)
    steps = [int(row["step"]) + 1 for row in csv_rows(FOLDER / "metrics.csv") if row["val/loss"]]
    assert steps[0] == 7 and steps[-1] == checkpoint(FOLDER)["global_step"]
    assert len(steps) >= 4 and steps[-1] - steps[-2] == 2 and steps[-1] <= 15


def test_the_adversarys_new_rate_counts(runs):
    flags = ["--trainer.max_steps", 21, "--model.independence.adversary_lr", 0.25]
    run("fit", "--config", "dds/tiny", "--ckpt_path", "last", *flags)
    assert checkpoint(runs / "dds-tiny")["adversary_optimizer"]["param_groups"][0]["lr"] == 0.25


@pytest.mark.slow
def test_scheduled_accumulation_resumes_exactly_in_mid_epoch():
    flags = shipped("GradientAccumulationScheduler", scheduling={0: 2})
    run(*RESUME, 4, *flags, "--trainer.default_root_dir", "straight")
    with pytest.raises(SystemExit):
        run(*RESUME, 4, *flags, *callback("Signal", step=2))
    run(*RESUME, 4, *flags)
    assert same_tensors(checkpoint(FOLDER)["state_dict"], checkpoint("straight")["state_dict"])


@pytest.mark.slow
def test_weights_alone_can_be_tested_and_not_resumed():
    run(*RESUME, 2, *shipped("ModelCheckpoint", save_weights_only=True, filename="light"))
    light = ["--config", "flow/tiny", "--ckpt_path", FOLDER / "checkpoints/light.ckpt"]
    run("validate", *light, "--trainer.enable_checkpointing", "false")
    assert "--model.init_from" in fails("fit", *light)


@pytest.mark.slow
def test_a_test_records_the_network_and_the_precision_that_it_used(runs):
    flags = ["--model.network.width", 99, "--trainer.precision", "64-true", "--data.test_items", 1]
    run("test", "--config", "posterior/tiny", "--ckpt_path", "last", *flags)
    recorded = (runs / "posterior-tiny/test/config.yaml").read_text()
    assert "width: 8\n" in recorded and "precision: 32-true" in recorded
    assert "use 32-true" in fails(
        "validate", "--config", "lqvae/tiny", "--ckpt_path", "last", *flags
    )
