"""The shipped sweeps, offline, with the command lines and the variables of `wandb agent`."""

import json
import os
from pathlib import Path

import pytest
import wandb_files
import yaml
from helpers import ROOT, checkpoint, csv_rows, fails, run
from probes import callback
from wandb.sdk.launch.sweeps.utils import create_sweep_command_args
from wandb.sdk.lib.config_util import save_config_file_from_dict

SMALL = ["--model.network.blocks=1", "--data.crop_length=64", "--data.validation_items=2"]
SMALL += ["--trainer.max_steps=3", "--trainer.log_every_n_steps=1"]


def sweep(name):
    return yaml.safe_load((ROOT / f"configs/sweeps/{name}.yaml").read_text())


def as_agent(values):
    return {"args": {key: {"value": value} for key, value in values.items()}}


@pytest.fixture
def trial(monkeypatch, tmp_path):
    """Set a trial's variables, and return its command line after the program's name."""
    wandb_files.log_in_nowhere(monkeypatch, tmp_path)

    def prepare(name, run_id, index, mode="offline"):
        values = {key: each["values"][index] for key, each in sweep(name)["parameters"].items()}
        file = tmp_path / f"wandb/sweep-s1/config-{run_id}.yaml"
        save_config_file_from_dict(str(file), as_agent(values)["args"])
        variables = {"SWEEP_ID": "s1", "RUN_ID": run_id, "SWEEP_PARAM_PATH": file, "MODE": mode}
        variables |= {"DIR": tmp_path, "ENTITY": "team", "PROJECT": "swept"}
        for key, value in variables.items():
            monkeypatch.setenv(f"WANDB_{key}", str(value))
        env, program, *words, args = sweep(name)["command"]
        assert (env, program, args) == ("${env}", "${program}", "${args}")
        return [*words, *create_sweep_command_args(as_agent(values))["args"]]

    return prepare


@pytest.mark.slow
def test_each_training_trial_has_one_run_and_one_folder_across_a_preemption(trial):
    run(*trial("train", "first", 0), *SMALL)
    with pytest.raises(SystemExit):
        run(*trial("train", "second", 1), *SMALL, *callback("Signal", step=1))
    assert not wandb_files.stored(".", "preempting")  # By SIGTERM, the agent stops it on purpose.
    with pytest.raises(SystemExit):
        run(*trial("train", "second", 1), *SMALL, *callback("Signal", step=2, name="SIGUSR1"))
    assert len(wandb_files.stored(".", "preempting")) == 1
    run(*trial("train", "second", 1), *SMALL)

    assert sorted(os.listdir("runs/train-sweep")) == ["first", "second"]
    for name, width, seed in (("first", 16, 0), ("second", 32, 1)):
        folder = Path("runs/train-sweep", name)
        assert json.loads((folder / "run.json").read_text())["wandb_id"] == name
        assert checkpoint(folder)["priorsep"]["settings"]["width"] == width
        assert checkpoint(folder)["ToyData"] == {"position": 3, "seed": seed, "split": "{}"}
    starts = wandb_files.stored(".", "run")
    assert {(s.run_id, s.sweep_id, s.project) for s in starts} == {
        ("first", "s1", "swept"),
        ("second", "s1", "swept"),
    }
    assert sorted(end.exit_code for end in wandb_files.stored(".", "exit")) == [0, 0, 138, 143]
    logged = [row for row in wandb_files.history(".") if "train/loss" in row]
    assert len(logged) == 6 - 2  # A stop comes before its step is logged.
    assert any(sweep("train")["metric"]["name"] in row for row in wandb_files.history("."))
    assert wandb_files.config(".")["model.network.width"] == 32


@pytest.mark.slow
def test_each_solver_trial_scores_the_validation_split_in_its_own_folder(trial, tiny_runs):
    small = [f"--model.models=[{tiny_runs}/flow-tiny]", "--model.solver.steps=2"]
    small += ["--data.test_items=1", "--model.scoring.report_items=0", "--config=cluster/requeue"]
    run(*trial("solver", "first", 0), *small)
    run(*trial("solver", "second", 1, "disabled"), *small)
    for name, wanted in (("first", (0.3, None)), ("second", (0.8, 0.064))):
        config = Path("runs/solver-sweep", name, "validation/config.yaml").read_text()
        used = yaml.safe_load(config)["model"]["init_args"]["solver"]["init_args"]
        assert (used["rate"], used["mask_seconds"]) == wanted
    metric = sweep("solver")["metric"]["name"]
    (logged,) = (float(row[metric]) for row in wandb_files.history(".") if metric in row)
    rows = csv_rows("runs/solver-sweep/first/validation-metrics.csv")
    assert logged == pytest.approx(float(rows[-1][metric]))
    sent = wandb_files.config(".")["test"]["model"]["init_args"]["solver"]
    assert sent["init_args"].items() >= {"rate": 0.3, "chains": 1}.items()


@pytest.mark.slow
def test_trials_without_a_root_and_tests_of_a_trained_run(trial, runs):
    trial("train", "first", 0, "disabled")
    before = sorted(runs.glob("flow-tiny/**/*"))
    run("fit", "--config=flow/tiny", "--ckpt_path=last", "--trainer.max_steps=1")
    assert checkpoint(runs / "flow-tiny-sweep-s1/first")["global_step"] == 1
    for run_id, steps in (("first", 1), ("second", 20)):
        trial("train", run_id, 0, "disabled")
        run("validate", "--config=flow/tiny", "--ckpt_path=last")
        rows = csv_rows(runs / "flow-tiny-sweep-s1" / run_id / "validate-metrics.csv")
        origin = runs / ("flow-tiny" if steps == 20 else "flow-tiny-sweep-s1/first")
        assert rows[-1]["val/loss"] == csv_rows(origin / "metrics.csv")[-1]["val/loss"]
    assert sorted(runs.glob("flow-tiny/**/*")) == before


def test_what_a_sweep_cannot_honour_is_refused(trial, monkeypatch):
    words = trial("train", "first", 0)
    assert "the sweep's is swept" in fails(*words, "--wandb.project=mine")
    assert "wandb sweep" in fails("fit", "--config=sweeps/train")
    monkeypatch.setenv("WANDB_RUN_ID", "../first")
    assert "cannot name a trial's folder" in fails(*words)


@pytest.mark.parametrize("style", ["args", "args_no_equals", "args_json"])
def test_every_kind_of_value_that_an_agent_writes(style, capsys):
    values = {
        "trainer.gradient_clip_val": None,
        "model.network.max_noise_level": None,
        "model.network.weight_norm": False,
        "fast_math": True,
        "data.sources": ["sine", "saw"],
        "model.probe_levels": [1e-05, 0.5],
        "model.optimization": {"lr": 1e-05, "steps": None, "optimizer": "muon"},
        "trainer.min_steps": -1,
        "wandb.name": "None of these",
    }
    words = create_sweep_command_args(as_agent(values))[style]
    with pytest.raises(SystemExit):
        run("fit", "-c", "flow/tiny", *["-c"] * (style == "args_json"), *words, "--print_config")
    printed = yaml.safe_load(capsys.readouterr().out)
    for key, value in values.items():
        found = printed
        for part in key.split("."):
            found = found.get("init_args", found)[part]
        assert found.items() >= value.items() if isinstance(value, dict) else found == value
    assert printed["model"]["init_args"]["optimization"]["warmup_steps"] == 2
