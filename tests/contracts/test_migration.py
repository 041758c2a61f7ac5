"""The groups of settings that 0.3.0 had mean what they meant, in Python, configs and files."""

import json
import shutil
from pathlib import Path

import pytest
import safetensors.torch
import torch
import yaml
from helpers import ROOT, GaussianPrior, checkpoint, fails, run

from priorsep import load_model, storage
from priorsep.models import FlowPrior, FlowSettings, PosteriorSettings, PredictorSettings
from priorsep.settings import from_plain
from priorsep.solvers import Langevin, build_solver

NOISY = {"noise_level": 0.1, "max_noise_level": 1.0}


@pytest.mark.parametrize(
    ("kind", "grouped", "flat"),
    [
        (FlowSettings, {"wavenet": {"flows": 2}, "bands": None}, {"flows": 2}),
        (FlowSettings, {"bands": {"width": 8}} | NOISY, {"bank": 256, "width": 8} | NOISY),
        (FlowSettings, {"bank": 8, "bands": {}} | NOISY, {"bank": 8} | NOISY),
        (PredictorSettings, {"lstm": {"magnitudes": True}}, {"magnitudes": True}),
        (
            PredictorSettings,
            {"bands": {"width": 8}},
            {"backbone": "bands", "output": "mixture", "width": 8},
        ),
        (PosteriorSettings, {"stft": {"hop": 64}}, {"backbone": "stft", "hop": 64}),
    ],
)
def test_a_group_chooses_its_network(kind, grouped, flat):
    assert from_plain(kind, grouped) == kind(**flat)


def test_langevins_groups_are_its_flat_settings():
    priors = [GaussianPrior(name, mean=0, variance=1) for name in "ab"]
    grouped = {"annealing": {"steps": 5}, "annealing.rate": 0.9, "sampling": {"chains": 2}}
    flat = Langevin(priors, steps=5, rate=0.9, chains=2)
    assert build_solver(priors, **grouped).settings == flat.settings


def printed(capsys, *flags):
    with pytest.raises(SystemExit):
        run("fit", *flags, "--print_config")
    return capsys.readouterr().out


@pytest.mark.slow
@pytest.mark.parametrize(
    ("flags", "width"),
    [
        ([], 48),
        (["--model.network.width", 1024], 1024),
        (["--model.network.width", 6, "--model.network.bands.width=8"], 8),
        (["--model.network", "{bands: {width: 8}}", "--model.init_args.network.width", 6], 6),
    ],
)
def test_the_last_form_on_the_command_line_wins(flags, width, capsys):
    text = printed(capsys, "--config", "predictor/medium", *flags)
    network = from_plain(PredictorSettings, yaml.safe_load(text)["model"]["init_args"]["network"])
    assert (network.backbone, network.width, network.components) == ("bands", width, 2)


def test_each_recipe_in_a_chain_overrides_the_one_that_it_extends(capsys):
    chain = {"a": "{bands: {bank: 8, width: 6}}", "b": "{width: 12}", "c": "{bands: {blocks: 1}}"}
    for base, (name, network) in zip(["flow/medium", "a", "b"], chain.items(), strict=True):
        Path(name).write_text(f"extends: {base}\nmodel:\n  init_args:\n    network: {network}")
    network = yaml.safe_load(printed(capsys, "--config", "c"))["model"]["init_args"]["network"]
    assert (network["bank"], network["width"], network["blocks"]) == (8, 12, 1)
    assert "bands" not in network


def test_a_solvers_group_and_its_flat_key_override_each_other(capsys):
    flags = ["--model.solver.steps", 7, "--model.solver.annealing.rate", 0.5]
    config = yaml.safe_load(printed(capsys, "--config", "separate/flow-small", *flags))
    assert config["model"]["init_args"]["solver"]["init_args"] == {"steps": 7, "rate": 0.5}


@pytest.mark.parametrize(
    ("recipe", "flag", "message"),
    [
        ("predictor/tiny", "bands.width=8", "magnitudes has no effect with the bands backbone"),
        ("flow/medium", "resonator=true", "resonator has no effect with bank"),
        ("flow/medium", "bands.flows=2", "flows"),
    ],
)
def test_a_setting_of_the_other_network_is_refused_in_one_line(recipe, flag, message):
    (line,) = fails("fit", "--config", recipe, f"--model.network.{flag}").splitlines()
    assert message in line and len(line) < 160


def test_an_export_with_an_ignored_setting_opens_and_is_written_as_format_1():
    model = FlowPrior(["a"], 8000, FlowSettings(blocks=1, layers=1, width=4, bank=4, **NOISY))
    header = storage.describe(model)
    with safetensors.safe_open(ROOT / "tests/stored/format-1/flow-tiny.safetensors", "pt") as file:
        released = json.loads(file.metadata()[storage.HEADER])
    assert header["settings"].keys() == released["settings"].keys() | {"bank", "learned_gaussians"}
    header["settings"] |= {"flows": 2, "resonator": True}
    metadata = {storage.HEADER: json.dumps(header)}
    safetensors.torch.save_file(model.state_dict(), "old.safetensors", metadata)
    assert load_model("old.safetensors").settings == model.settings


@pytest.mark.slow
def test_a_run_with_an_ignored_setting_resumes_but_starts_no_other(caplog):
    shutil.copytree(ROOT / "tests/stored/format-1/posterior-tiny-elbo", "run")
    stored = checkpoint("run")
    stored[storage.HEADER]["settings"]["hop"] = 128
    torch.save(stored, "run/checkpoints/last.ckpt")
    config = Path("run/config.yaml")
    config.write_text(config.read_text().replace("hop: 256", "hop: 128"))
    flags = ["fit", "--config", config, "--ckpt_path", "last", "--trainer.max_steps", 21]
    assert "hop has no effect" in fails(*flags, "--trainer.default_root_dir", "new")
    run(*flags, "--trainer.default_root_dir", "run")
    assert checkpoint("run")["global_step"] == 21
    assert "hop has no effect with the wavenet backbone, and is ignored" in caplog.text
