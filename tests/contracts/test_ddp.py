"""Every tiny recipe on two CPU processes."""

import contextlib
import io
import json
import os
import shutil
import socket
import threading
from pathlib import Path

import pytest
import torch
import wandb_files
from blank_figures import blank_figures
from forks import Fork, command
from helpers import TINY, checkpoint, recipes, run, same_tensors
from probes import callback

import cli

pytestmark = [pytest.mark.xdist_group("ddp"), pytest.mark.slow]
TWO = ["--trainer.accelerator", "cpu", "--trainer.devices", "2", "--trainer.strategy", "ddp"]
SEPARATE = recipes("separate/*-tiny")


def arguments_of_test(recipe, root):
    weights = [] if recipe in SEPARATE else ["--ckpt_path", f"{recipe}/straight"]
    return ["test", "--config", recipe, *weights, "--trainer.default_root_dir", f"{recipe}/{root}"]


def one_rank(commands):
    """Run many commands in one process, as one rank of a cluster job."""
    found = {}
    for name, args in commands.items():
        with contextlib.redirect_stderr(io.StringIO()) as errors:
            try:
                status = cli.main([*args, *TWO, "--trainer.enable_progress_bar", "false"])
            except SystemExit as stop:
                status = stop.code
        found[name] = [status, errors.getvalue()]
        torch.distributed.barrier()
    Path(f"outcomes{os.environ['RANK']}.json").write_text(json.dumps(found))


@pytest.fixture(scope="module")
def job(tiny_runs, tmp_path_factory):
    """Run all commands on two ranks, started from outside as torchrun would start them."""
    folder = tmp_path_factory.mktemp("ddp")
    commands = {}
    shutil.copytree(tiny_runs, folder / "runs")
    for recipe in TINY:
        fit = ["fit", "--config", recipe, "--ckpt_path", "last", *callback("Recorder")]
        fit += ["--trainer.max_steps", "12", "--trainer.default_root_dir"]
        commands[f"{recipe} straight"] = [*fit, f"{recipe}/straight"]
        commands[f"{recipe} stop"] = [*fit, f"{recipe}/resumed", *callback("Signal", step=6)]
        commands[f"{recipe} resume"] = [*fit, f"{recipe}/resumed", "--data.num_workers", "1"]
    commands |= {f"{recipe} test": arguments_of_test(recipe, "two") for recipe in TINY + SEPARATE}
    poison = ["--trainer.default_root_dir", "poison", *callback("Poison", step=3)]
    commands["poison"] = ["fit", "--config", "flow/tiny", *poison]
    with socket.socket() as listener:
        listener.bind(("127.0.0.1", 0))
        port = str(listener.getsockname()[1])
    shared = {"MASTER_ADDR": "127.0.0.1", "MASTER_PORT": port, "TORCHELASTIC_RUN_ID": "test"}
    shared |= {"WORLD_SIZE": "2", "LOCAL_WORLD_SIZE": "2", "GROUP_RANK": "0"}
    with contextlib.chdir(folder), blank_figures(), contextlib.ExitStack() as stack:
        ranks = [Fork(one_rank, commands, RANK=r, LOCAL_RANK=r, **shared) for r in "01"]
        for rank in ranks:
            stack.callback(rank.kill)
        for rank in ranks:
            rank.finish()
    return folder


def outcomes(job, name):
    return [json.loads((job / f"outcomes{rank}.json").read_text())[name] for rank in (0, 1)]


@pytest.mark.parametrize("recipe", TINY)
def test_ranks_differ_in_data_and_agree_in_weights(recipe, job):
    first, second = (torch.load(job / recipe / f"straight/rank{rank}.pt") for rank in (0, 1))
    assert len(first["items"]) == 12
    assert not any(map(torch.equal, first["items"], second["items"]))
    assert not set(first["noise"]) & set(second["noise"])
    assert same_tensors(first["state"], second["state"])
    assert first["unused"] == second["unused"] == []


@pytest.mark.parametrize("recipe", TINY)
def test_a_signal_to_one_rank_stops_both_and_the_resume_is_exact(recipe, job):
    assert [status for status, _ in outcomes(job, f"{recipe} stop")] == [143, 143]
    assert len(torch.load(job / recipe / "resumed/rank1.pt")["items"]) == 6
    straight, resumed = (checkpoint(job / recipe / name) for name in ("straight", "resumed"))
    assert same_tensors(straight["state_dict"], resumed["state_dict"])


@pytest.mark.parametrize("recipe", TINY + SEPARATE)
def test_three_items_on_two_ranks_score_as_on_one(recipe, job, monkeypatch):
    monkeypatch.chdir(job)
    with blank_figures():
        run(*arguments_of_test(recipe, "one"))
    one = [
        path
        for path in Path(recipe, "one/test").iterdir()
        if path.suffix in (".csv", ".md", ".json")
    ]
    assert one
    for path in one:
        assert path.read_text() == Path(recipe, "two/test", path.name).read_text()


def test_a_bad_loss_on_one_rank_stops_both(job):
    for status, message in outcomes(job, "poison"):
        assert status == 1 and "step 3" in message and "the poisoned item" in message


def slow_to_exit(*args):
    """Stay until Lightning's watcher has seen the other rank exit. It must not kill this one."""
    try:
        return command(*args)
    finally:
        for thread in threading.enumerate():
            if thread.name == "child-process-observer":
                thread.join(60)


def test_lightning_starts_the_second_process_and_a_signal_to_it_is_a_preemption(
    monkeypatch, tmp_path
):
    wandb_files.log_in_nowhere(monkeypatch, tmp_path)
    flags = ["--trainer.default_root_dir", "run", *callback("Signal", step=4)]
    flags += ["--trainer.callbacks+", "forks.FinalWeights"]
    Fork(slow_to_exit, "fit", "--config", "flow/tiny", *TWO, *flags).finish(143)
    assert same_tensors(checkpoint("run")["state_dict"], torch.load("rank1.pt"))
    assert [path.name for path in Path("run").glob("config*")] == ["config.yaml"]
    assert len(wandb_files.stored("run", "preempting")) == 1
    assert [end.exit_code for end in wandb_files.stored("run", "exit")] == [143]
