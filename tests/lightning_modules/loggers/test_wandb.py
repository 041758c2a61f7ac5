"""The real client, offline, and what it stored."""

import json
from pathlib import Path

import pytest
from helpers import fails, run
from wandb_files import log_in_nowhere, records
from wandb_files import stored as stored_records

from lightning_modules.internals import wandb_arguments
from lightning_modules.loggers.wandb import Wandb


@pytest.fixture
def no_key(monkeypatch, tmp_path):
    log_in_nowhere(monkeypatch, tmp_path)


@pytest.mark.slow
def test_without_a_key_one_run_is_logged_offline_across_a_resume(no_key):
    flags = [
        "--config",
        "posterior/tiny",
        "--trainer.default_root_dir",
        "run",
        "--ckpt_path",
        "last",
    ]
    run("fit", *flags, "--trainer.max_steps", 10)
    run("fit", *flags)
    run("test", *flags)
    stored = [
        r for path in sorted(Path("run/wandb").glob("offline-*/*.wandb*")) for r in records(path)
    ]
    starts = [record.run for record in stored if record.HasField("run")]
    assert {start.run_id for start in starts} == {
        json.loads(Path("run/run.json").read_text())["wandb_id"]
    }
    config = {item.key: json.loads(item.value_json) for item in starts[0].config.update}
    assert config["fit"]["model"]["init_args"]["network"]["backbone"] == "stft"
    history = [
        {item.key or item.nested_key[0]: item.value_json for item in record.history.item}
        for record in stored
        if record.HasField("history")
    ]
    assert [int(row["trainer/global_step"]) for row in history if "train/loss" in row] == [
        4,
        9,
        14,
        19,
    ]
    wanted = {"lr", "val/loss", "speed/audio_seconds_per_second", "val/audio", "val/spectrograms"}
    assert wanted | {"test/si_sdri", "test/summary"} <= {key for row in history for key in row}
    assert list(Path("run/wandb").rglob("*.wav")) and list(Path("run/wandb").rglob("*.png"))
    table = json.loads(next(Path("run/wandb").rglob("summary*.table.json")).read_text())
    assert "SI-SDRi" in table["columns"] and table["data"][0][:2] == ["Encoder", "saw"]


def test_with_a_key_the_run_is_resumed_online(no_key, monkeypatch):
    """The logger connects only on first use, which this test avoids."""
    monkeypatch.setenv("WANDB_API_KEY", "0" * 40)
    settings = wandb_arguments(Wandb().logger(Path("run"), "abc", {}))
    assert (settings["mode"], settings["resume"], settings["id"]) == ("online", "allow", "abc")


@pytest.mark.parametrize(
    ("files", "mode"),
    [
        ({}, "offline"),
        ({"_netrc": "machine api.wandb.ai login user password made-up"}, "online"),
        ({".netrc": "machine wandb.invalid login user password made-up"}, "offline"),
        (
            {
                ".netrc": "machine wandb.invalid login user password made-up",
                "settings": "[default]\nbase_url = https://wandb.invalid",
            },
            "online",
        ),
        (
            {
                ".netrc": "machine api.wandb.ai login user password made-up",
                "wandb/settings": "[default]\nmode = offline",
            },
            "offline",
        ),
    ],
)
def test_every_kind_of_login_is_seen(files, mode, no_key):
    """The logger is only built, so nothing connects."""
    for name, text in files.items():
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).write_text(text)
    settings = wandb_arguments(Wandb().logger(Path("run"), "abc", {}))
    assert (settings["mode"], settings["resume"]) == (mode, "allow")


def test_a_wandb_logger_of_the_trainer_sets_up_the_one_run(no_key):
    fit = ["fit", "--config", "flow/tiny", "--trainer.default_root_dir", "run"]
    fit += ["--trainer.logger", "WandbLogger", "--trainer.logger.project", "mine"]
    assert "give only one" in fails(*fit, "--wandb.project", "other")
    run(*fit, "--trainer.max_steps", 1, "--trainer.limit_val_batches", 0)
    (path,) = Path().rglob("offline-*/*.wandb")
    start = next(record.run for record in records(path) if record.HasField("run"))
    assert (start.project, path.parts[0]) == ("mine", "run")
    assert start.run_id == json.loads(Path("run/run.json").read_text())["wandb_id"]


def test_wandbs_variables_count(no_key, monkeypatch):
    variables = {"NAME": "named", "RUN_ID": "given", "DIR": "elsewhere", "RUN_GROUP": "group"}
    for key, value in variables.items():
        monkeypatch.setenv(f"WANDB_{key}", value)
    flags = ["--trainer.default_root_dir", "run", "--trainer.limit_val_batches", 0]
    run("fit", "--config", "flow/tiny", *flags, "--trainer.max_steps", 1)
    start = stored_records("elsewhere", "run")[0]
    assert (start.display_name, start.run_id, start.run_group) == ("named", "given", "group")
    assert json.loads(Path("run/run.json").read_text())["wandb_id"] == "given"
    assert not Path("run/wandb").exists()


def test_flags_come_before_the_variables(no_key, monkeypatch):
    for key in ("NAME", "DIR", "PROJECT", "RUN_ID"):
        monkeypatch.setenv(f"WANDB_{key}", "variable")
    monkeypatch.setenv("WANDB_RESUME", "never")
    own = {"version": "flag", "save_dir": "flag"}
    logger = Wandb(name="flag", project="flag").logger(Path("run"), "variable", {}, own)
    settings = wandb_arguments(logger)
    assert {settings[key] for key in ("name", "dir", "project", "id")} == {"flag"}
    assert settings["resume"] == "never"
    monkeypatch.setenv("WANDB_MODE", "ofline")
    assert "Did you mean 'offline'" in fails("fit", "--config", "flow/tiny")
    flags = ["--wandb.mode", "offline", "--trainer.logger", "false"]
    assert "give only one" in fails("fit", "--config", "flow/tiny", *flags)
