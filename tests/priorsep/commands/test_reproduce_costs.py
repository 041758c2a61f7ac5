"""What `reproduce --dry-run` says of steps, memory and disk."""

import json
import os
import re
import shutil
from pathlib import Path
from types import SimpleNamespace

import pytest
import torch
from estimating import estimate_recipes, paper_recipes
from helpers import fails, run, write

import cli
from priorsep.commands import reproduce
from priorsep.experiments import estimates, footprint
from priorsep.experiments.reading import Stage
from priorsep.models.flow import FlowPrior, FlowSettings

REFRESH = "run benchmarks/estimate_memory.py --store {}"


@pytest.fixture
def dry_run(capsys, monkeypatch):
    """Return the table's cells by stage, and the lines that name what will not fit."""
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")
    monkeypatch.setattr(reproduce, "deeper_faults", lambda *_: [])
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=2**50))

    def read(experiment, *flags):
        if not isinstance(experiment, str):
            Path("mine.yaml").write_text(json.dumps({"all": {"stages": experiment}}))
            experiment = "mine.yaml"
        run("reproduce", experiment, "--dry-run", *flags)
        lines = capsys.readouterr().out.splitlines()
        assert lines[0].startswith("Stage")
        rows = [re.split(r"\s{2,}", line) for line in lines if "  " in line]
        return {row[0]: row[1:] for row in rows}, [x for x in lines if "Will not fit" in x]

    return read


def fit(recipe, folder, **flags):
    named = {key.replace("__", "."): value for key, value in flags.items()}
    return {"fit": recipe, "set": {"trainer.default_root_dir": folder, **named}}


def gib(cell):
    return float(cell.removesuffix(" GiB"))


@pytest.mark.parametrize("recipe", paper_recipes())
def test_the_stored_estimates_are_of_the_recipes_as_they_are(recipe):
    settings = estimates.parsed(footprint.settings(Stage(fit=recipe)))
    found = estimates.find_estimate(settings, not recipe.startswith("separate"), {})
    assert found == estimates.stored().get(recipe, "missing"), REFRESH.format(recipe)


@pytest.mark.slow
@pytest.mark.parametrize("recipe", ["lqvae/paper", "flow/paper"])
def test_a_stored_estimate_is_what_the_estimator_finds(recipe):
    ((name, found),) = estimate_recipes([recipe])
    stored = estimates.stored()[name]
    assert found.checkpoint == stored.checkpoint, REFRESH.format("")
    assert found.memory(8, False) == pytest.approx(stored.memory(8, False), rel=0.05)


def test_the_thesis_on_a_small_and_a_large_gpu(dry_run):
    table, unfit = dry_run("papers/flow", "--only", "noise", "--gpu-memory", 11)
    assert table["fit runs/flow-paper"][:2] == ["150,000", "1"]
    assert table["fit runs/flow-0.359"][0] == "40,000"
    assert len(unfit) == 6 and "fit runs/flow-paper needs" in unfit[0]
    assert not dry_run("papers/flow", "--only", "noise", "--gpu-memory", 24)[1]
    assert not Path("runs").exists()


def test_a_checkpoint_holds_the_weights_and_two_moments():
    model = FlowPrior(list("abcd"), 14700, FlowSettings(weight_norm=True, learned_gaussians=True))
    weights = 4 * sum(weight.numel() for weight in model.parameters())
    assert estimates.stored()["flow/paper"].checkpoint == pytest.approx(3 * weights, rel=0.01)


def test_settings_scale_an_estimate_or_make_it_unknown(dry_run):
    stages = [
        fit("flow/paper", "usual", model__optimization__lr=0.1),
        fit("flow/paper", "double", data__batch_size=10),
        fit("flow/paper", "half", trainer__precision="bf16-mixed"),
        fit("flow/paper", "five", trainer__devices=5),
        fit("flow/paper", "eight", trainer__devices=8),
        fit("flow/paper", "runs/flow-paper", model__network__width=64),
        fit("instglow/paper-musdb", "epochs", trainer__accumulate_grad_batches=2),
        {"test": "separate/flow-paper"},
    ]
    table, (unfit,) = dry_run(stages)
    names = ("usual", "double", "half", "five")
    usual, double, half, five = (gib(table[f"fit {name}"][2]) for name in names)
    assert double == pytest.approx(2 * usual, rel=0.1) and half < 0.7 * usual and five < 0.3 * usual
    assert "fit eight" in unfit and "use 5" in unfit
    assert table["fit runs/flow-paper"][2:] == ["unknown", "unknown"]
    assert table["test mine-all"][2] == "unknown"  # Its prior is no longer the paper's.
    assert table["fit epochs"][0] == "63,000"
    assert gib(dry_run(stages[-1:])[0]["test mine-all"][2]) > 0


def test_this_machines_gpus_and_disk(dry_run, monkeypatch):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "0,1")
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 2)
    cards = [SimpleNamespace(total_memory=size * 2**30) for size in (80, 8)]
    monkeypatch.setattr(torch.cuda, "get_device_properties", cards.__getitem__)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=2**20))
    disk, memory, count = dry_run(
        [fit("flow/paper", "a"), fit("flow/paper", "b", trainer__devices=5)]
    )[1]
    assert "the checkpoints" in disk
    assert "fit a" in memory and "has 8.0 GiB" in memory
    assert "fit b asks for 5 GPUs, and there are 2" in count


def test_a_dry_run_names_every_fault_and_shows_the_jobs(capsys):
    stages = [
        {"script": "data/render_toy_stems.py", "args": ["data/coming"]},
        fit("flow/tiny", "runs/a", data="datamodules.FolderData", data__root="data/coming"),
        {"test": "separate/flow-tiny", "set": {"model.models": ["runs/a"]}},
    ]
    Path("mine.yaml").write_text(json.dumps({"all": {"stages": stages}}))
    run("reproduce", "mine.yaml", "--dry-run", "--slurm")
    assert "03-test-mine-all waits for 02: " in capsys.readouterr().out
    solver = {"model.models": ["speech", "piano"], "model.solver.stepz": 3}
    write("solos/saw/a.wav")
    stages += [
        fit("flow/paper-musdb", "b", data__root="no-musdb"),
        fit("flow/tiny", "c", model__optimization__lr=-1),
        {"test": "separate/speech-piano", "set": solver},
        fit("flow/tiny", "d", trainer__precision="16-true"),
        fit(
            "flow/tiny", "e", data="datamodules.MixedData", data__roots={"vctk": "v", "supra": "s"}
        ),
        fit(
            "flow/tiny", "f", data="datamodules.FolderData", data__root="solos", data__source="sow"
        ),
        {"export": "runs/none", "to": "none.safetensors"},
        {"link": "nowhere", "to": "linked"},
    ]
    Path("mine.yaml").write_text(json.dumps({"all": {"stages": stages}}))
    assert cli.main(["reproduce", "mine.yaml", "--dry-run"]) == 1
    errors = [line for line in capsys.readouterr().err.splitlines() if line.startswith("error")]
    wanted = ["zenodo.org", "lr is -1", "mean 'steps'", "16-true", "datashare.*stanford", "'sow'"]
    wanted += ["no such model", "nothing is there"]
    assert all(re.search(word, line) for word, line in zip(wanted, errors, strict=True))
    assert sorted(os.listdir()) == ["mine.yaml", "solos"]
    stages = [{"command": "separate", "args": ["a.wav", "--modle", "band"]}]
    Path("mine.yaml").write_text(json.dumps({"all": {"stages": stages}}))
    assert "--modle" in fails("reproduce", "mine.yaml", "--dry-run")
    assert cli.main(["reproduce", "papers/predictor", "--dry-run"]) == 1
    assert "--value vctk=PATH --value supra=PATH; vctk is at datashare" in capsys.readouterr().err


def test_the_gpus_size_is_for_a_dry_run():
    assert "add --dry-run" in fails("reproduce", "papers/flow", "--gpu-memory", 24)
    assert "--gpu-memory" in fails("reproduce", "papers/flow", "--dry-run", "--gpu-memory", "nan")
