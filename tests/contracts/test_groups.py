"""A setting is the same in its group and by its name alone, in Python, in configs and in files."""

import dataclasses
import json
import shutil
from pathlib import Path

import pytest
import safetensors.torch
import torch
import yaml
from helpers import ROOT, GaussianPrior, checkpoint, fails, run

from priorsep import UserError, load_model, storage
from priorsep.models.flow import BandFlowSettings, FloWaveNetSettings, FlowPrior, FlowSettings
from priorsep.models.posterior import PosteriorSettings, StftEncoderSettings
from priorsep.models.predictor import BandPredictorSettings, LstmSettings, PredictorSettings
from priorsep.settings import _defaults, _groups_of, from_plain
from priorsep.solvers import Annealing, Langevin, Mixing, Sampling, build_solver

NOISY = {"noise_level": 0.1, "max_noise_level": 1.0}


@pytest.mark.parametrize("owner", [FlowSettings, PredictorSettings, PosteriorSettings, Langevin])
def test_both_forms_have_the_same_defaults(owner):
    flat = _defaults(owner)
    for group in _groups_of(owner).values():
        defaults = _defaults(group)
        defaults.pop("bank", None)  # There, None chooses the other network.
        assert defaults.items() <= flat.items()


@pytest.mark.parametrize(
    ("kind", "name", "group", "flat"),
    [
        (FlowSettings, "wavenet", FloWaveNetSettings(flows=2), {"flows": 2}),
        (FlowSettings, "bands", BandFlowSettings(width=8), {"bank": 256, "width": 8}),
        (PredictorSettings, "lstm", LstmSettings(magnitudes=True), {"magnitudes": True}),
        (
            PredictorSettings,
            "bands",
            BandPredictorSettings(width=8),
            {"backbone": "bands", "output": "mixture", "width": 8},
        ),
        (PosteriorSettings, "stft", StftEncoderSettings(hop=64), {"backbone": "stft", "hop": 64}),
    ],
)
def test_a_group_chooses_its_network(kind, name, group, flat):
    common = NOISY if kind is FlowSettings else {}
    settings = kind(**{name: group}, **common)
    assert settings == kind(**flat, **common)
    assert settings == from_plain(kind, {name: dataclasses.asdict(group)} | common)
    assert settings.network == group
    assert dataclasses.replace(settings, width=6).network == dataclasses.replace(group, width=6)


@pytest.mark.parametrize(
    "clash",
    [
        {"width": 6, "lstm": LstmSettings(width=8)},
        {"backbone": "bands", "lstm": LstmSettings()},
        {"bands": BandPredictorSettings(), "lstm": LstmSettings()},
    ],
)
def test_two_forms_that_disagree_are_refused(clash):
    with pytest.raises(UserError, match=r"only once|both given"):
        PredictorSettings(**clash)


def test_langevins_groups_are_its_flat_settings():
    priors = [GaussianPrior(name, mean=0, variance=1) for name in "ab"]
    flat = Langevin(priors, 5, rate=0.9, chains=2, weights=[1.0, 2.0])
    groups = {
        "annealing": Annealing(steps=5, rate=0.9),
        "sampling": Sampling(chains=2),
        "mixing": Mixing(weights=[1.0, 2.0]),
    }
    plain = {"annealing": {"steps": 5}, "annealing.rate": 0.9, "chains": 2, "weights": [1.0, 2.0]}

    def stems(solver):
        return solver(torch.ones(1, 8), torch.Generator().manual_seed(0))

    for solver in (
        Langevin(priors, **groups),
        build_solver(priors, **groups),
        build_solver(priors, **plain),
    ):
        assert solver.used_settings() == flat.used_settings()
        assert torch.equal(stems(solver), stems(flat))
    with pytest.raises(UserError, match="unknown annealing setting 'chains'"):
        build_solver(priors, annealing={"chains": 2})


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
    assert network.network == BandPredictorSettings(context=3, width=width, components=2)


def test_a_solvers_group_and_its_flat_key_override_each_other(capsys):
    flags = ["--model.solver.steps", 7, "--model.solver.annealing.rate", 0.5]
    config = yaml.safe_load(printed(capsys, "--config", "separate/flow-small", *flags))
    assert config["model"]["init_args"]["solver"]["init_args"] == {"steps": 7, "rate": 0.5}


@pytest.mark.parametrize(
    ("recipe", "flag", "message"),
    [
        ("predictor/tiny", "bands.width=8", "while model.network.backbone is lstm"),
        ("flow/tiny", "bands.width=8", "while model.network.bank is null"),
        ("flow/medium", "wavenet.flows=2", "while model.network.bank is 256"),
        ("flow/medium", "resonator=true", "resonator has no effect with bank"),
        ("flow/medium", "bands.flows=2", "flows"),
    ],
)
def test_a_setting_of_the_other_network_is_refused_in_one_line(recipe, flag, message):
    (line,) = fails("fit", "--config", recipe, f"--model.network.{flag}").splitlines()
    assert message in line and len(line) < 160


def test_an_export_with_an_ignored_setting_opens_and_is_written_as_format_1():
    model = FlowPrior(["a"], 8000, FlowSettings(bands=BandFlowSettings(4, 1, 1, 4), **NOISY))
    header = storage.describe(model)
    with safetensors.safe_open(ROOT / "tests/stored/format-1/flow-tiny.safetensors", "pt") as file:
        released = json.loads(file.metadata()[storage.HEADER])
    assert header["settings"].keys() == released["settings"].keys() | {"bank"}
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
