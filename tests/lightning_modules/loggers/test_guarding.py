"""The real client with a stand-in server: whatever W&B does, the run saves and keeps its CSV."""

import json
import logging
import os
import signal
import time
from pathlib import Path

import pytest
import wandb_files
from forks import Fork, command
from helpers import checkpoint, csv_rows
from wandb_server import Server

from lightning_modules import FlowModule
from lightning_modules.loggers import guarding

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not Path("/proc/self/task").exists(), reason="it finds processes in /proc"),
]
FIT = ["fit", "--config", "flow/tiny", "--trainer.default_root_dir", "run"]
FIT += ["--trainer.max_steps", 4, "--trainer.log_every_n_steps", 1, "--data.steps_per_epoch", 2]
FIT += ["--trainer.num_sanity_val_steps", 0, "--trainer.limit_val_batches", 1]


@pytest.fixture
def server(monkeypatch, tmp_path):
    wandb_files.log_in_nowhere(monkeypatch, tmp_path)
    server = Server()
    monkeypatch.setenv("WANDB_BASE_URL", server.url)
    monkeypatch.setenv("WANDB_API_KEY", "0" * 40)
    monkeypatch.setattr(FlowModule, "examples", lambda _, batch: {"saw": batch["sources"][0, 0]})
    yield server
    server.go_down()


def signal_the_service(number):
    """Signal the `wandb-core` that this process has started."""
    for listing in Path("/proc/self/task").glob("*/children"):
        for child in listing.read_text().split():
            if "wandb-core" in Path("/proc", child, "comm").read_text():
                Path("service").write_text(child)
                os.kill(int(child), number)


def fit(event=lambda: None):
    """Train, with an event in the first validation."""
    logging.basicConfig(format="%(message)s", force=True)  # In place of pytest's handlers.
    events = [event]
    FlowModule.on_validation_start = lambda _: events and events.pop()()
    return command(*FIT)


def warnings_of(process, status=0, steps=4):
    """Wait for a run that must have saved, and return its warnings."""
    printed = process.finish(status)
    assert checkpoint("run")["global_step"] == steps
    logged = [int(row["step"]) for row in csv_rows("run/metrics.csv") if row["train/loss"]]
    assert logged[: steps - 1] == list(range(steps - 1)) and "Traceback" not in printed
    return [line for line in printed.splitlines() if line.startswith("Warning")]


def test_a_server_that_works_gets_the_run(server):
    assert not warnings_of(Fork(fit))
    assert "train/loss" in json.dumps(server.streamed)
    assert server.streamed[-1]["complete"] and not server.streamed[-1]["exitcode"]


@pytest.mark.parametrize("fault", ["deleted", "down"])
def test_a_run_that_the_server_does_not_take_is_logged_offline(fault, server):
    server.deleted = True
    if fault == "down":
        server.go_down()
    (warning,) = warnings_of(Fork(fit, WANDB_INIT_TIMEOUT="2"))
    assert "logged offline" in warning
    assert sum("train/loss" in row for row in wandb_files.history("run")) == 4


def test_a_server_that_goes_down_does_not_hold_the_runs_end(server, monkeypatch):
    monkeypatch.setattr(guarding, "UPLOAD_SECONDS", 1.0)
    monkeypatch.setattr(guarding, "ANSWER_SECONDS", 15.0)

    def event():
        Path("down").touch()
        server.socket.close()  # The fork's copy.
        while Path("down").exists():
            time.sleep(0.01)

    process = Fork(fit, event)
    while process.process.is_alive() and not Path("down").exists():
        time.sleep(0.01)
    server.go_down()
    Path("down").unlink()
    (warning,) = warnings_of(process)
    assert "no answer in 1 s" in warning


def test_a_service_that_dies(server):
    (warning,) = warnings_of(Fork(fit, lambda: signal_the_service(signal.SIGKILL)))
    assert "W&B has failed" in warning


def test_a_service_that_hangs(server):
    def event():
        guarding.ANSWER_SECONDS = guarding.UPLOAD_SECONDS = 1.0
        signal_the_service(signal.SIGSTOP)

    try:
        (warning,) = warnings_of(Fork(fit, event))
    finally:
        os.kill(int(Path("service").read_text()), signal.SIGKILL)
    assert "no answer in 1 s" in warning


def test_a_sigterm_to_every_process_saves_and_gives_the_trial_back(server, monkeypatch):
    def event():
        signal_the_service(signal.SIGKILL)
        signal.raise_signal(signal.SIGTERM)

    monkeypatch.setattr(guarding, "job_state", lambda: "ending")
    Path("run").symlink_to("trials/one")
    monkeypatch.setattr(f"{__name__}.FIT", [*FIT, "--trainer.default_root_dir", "trials"])
    process = Fork(fit, event, WANDB_SWEEP_ID="sweep", WANDB_RUN_ID="one")
    assert len(warnings_of(process, 143, steps=3)) == 1
    assert any(request.get("preempting") for request in server.streamed)
