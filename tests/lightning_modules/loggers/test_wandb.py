"""The real client, offline, and what it stored."""

import json
import struct
from pathlib import Path

import pytest
import wandb
from helpers import fails, run
from wandb.proto.wandb_internal_pb2 import Record

from lightning_modules.loggers.wandb import Wandb


def records(path):
    """Read W&B's log: 32 KiB blocks of (checksum, length, kind, data) after a 7-byte header."""
    wandb.teardown()  # Waits until its service has written everything.
    data, place, pending = path.read_bytes(), 7, b""
    while place + 7 <= len(data):
        if (room := 32768 - place % 32768) < 7:
            place += room
            continue
        _, length, kind = struct.unpack_from("<IHB", data, place)
        pending, place = pending + data[place + 7 : place + 7 + length], place + 7 + length
        if kind in (1, 4):  # Whole, or the last part.
            yield Record.FromString(pending)
            pending = b""


@pytest.fixture
def no_key(monkeypatch, tmp_path):
    monkeypatch.delenv("WANDB_MODE")
    for name in ("HOME", "WANDB_CONFIG_DIR", "WANDB_CACHE_DIR", "WANDB_DATA_DIR"):
        monkeypatch.setenv(name, str(tmp_path))
    for name in ("NETRC", "WANDB_BASE_URL", "WANDB_DIR", "WANDB_PROJECT"):
        monkeypatch.delenv(name, raising=False)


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
    settings = Wandb().logger(Path("run"), "abc", {})._wandb_init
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
    settings = Wandb().logger(Path("run"), "abc", {})._wandb_init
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
