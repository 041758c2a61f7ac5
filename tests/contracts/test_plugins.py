"""A prior that offers only a score, from a package that priorsep has never imported."""

import importlib
import sys
from pathlib import Path
from unittest.mock import patch

import pytest
import torch
from helpers import fails, run, snr, tone, write

from priorsep import Separator, load_model
from priorsep.audio.reading import read_audio
from priorsep.errors import UserError
from priorsep.models.base import IMPORTED_FAMILIES
from priorsep.solvers import build_solver
from priorsep.storage import export_model

PACKAGE = '''
from dataclasses import dataclass

import torch

from lightning_modules.density import denoising_loss, spread_noise_levels
from lightning_modules.training import TrainedModule
from priorsep.models import SourceModel
from priorsep.solvers import Langevin


@dataclass(frozen=True)
class SpectrumSettings:
    bands: int = 8
    noise_range: tuple[float, float] = (0.01, 2.0)


class SpectrumPrior(SourceModel):
    """Stationary Gaussian noise with a learned spectrum."""

    family = "spectrum"
    settings_type = SpectrumSettings
    hop = 1

    def __init__(self, sources, sample_rate, settings):
        super().__init__(sources, sample_rate, settings)
        self.noise_range = settings.noise_range
        start = torch.tensor(0.1).log().item()
        self.log_power = torch.nn.Parameter(torch.full((1, len(sources), settings.bands), start))

    def score(self, waveform, noise_level):
        spectrum = torch.fft.rfft(waveform)
        power = torch.nn.functional.interpolate(self.log_power, spectrum.shape[-1]).exp()
        variance = power + noise_level[:, None, None] ** 2
        return -torch.fft.irfft(spectrum / variance, waveform.shape[-1])


class SpectrumModule(TrainedModule[SpectrumPrior]):
    model_type = SpectrumPrior

    def __init__(self, network: SpectrumSettings = SpectrumSettings(), **kwargs):
        super().__init__(network, **kwargs)

    def losses(self, batch):
        level = spread_noise_levels(batch["sources"], *self.model.noise_range)
        noise = torch.randn_like(batch["sources"])
        score = self.model.score(batch["sources"] + level[:, None, None] * noise, level)
        return {"loss": denoising_loss(noise, level, score).mean(1)}


class Brief(Langevin):
    def __init__(self, priors, **kwargs):
        super().__init__(priors, steps=5, **kwargs)
'''
DATA = """
data:
  class_path: datamodules.ToyData
  init_args: {sources: [saw, square], crop_length: 256, test_length: 512, test_items: 1}
"""
TRAINING = "model: {class_path: spectra.SpectrumModule}\ntrainer: {max_steps: 2}"
SEPARATION = """
model:
  class_path: lightning_modules.SeparationModule
  init_args: {models: [run], scoring: {baselines: [], report_items: 0}}
trainer: {default_root_dir: separation}
"""


def forget():
    sys.modules.pop("spectra", None)
    IMPORTED_FAMILIES.pop("spectrum", None)


def install(*targets):
    """Write the metadata that installing a package with these entry points leaves."""
    Path("spectra-1.dist-info").mkdir()
    Path("spectra-1.dist-info/METADATA").write_text("Name: spectra\nVersion: 1\n")
    lines = [f"point{number} = {target}" for number, target in enumerate(targets)]
    Path("spectra-1.dist-info/entry_points.txt").write_text(
        "\n".join(["[priorsep.plugins]", *lines])
    )
    importlib.invalidate_caches()


@pytest.fixture(autouse=True)
def package_on_the_path(tmp_path, monkeypatch):
    (tmp_path / "spectra.py").write_text(PACKAGE)
    monkeypatch.syspath_prepend(tmp_path)
    with patch.dict("priorsep.solvers.base.OTHER_SOLVERS"):
        yield
    forget()


@pytest.fixture
def exported():
    """An export whose sources fill the lower and the upper half of the spectrum."""
    spectra = importlib.import_module("spectra")
    model = spectra.SpectrumPrior(["low", "high"], 8000, spectra.SpectrumSettings(bands=2))
    model.log_power.data = torch.tensor([[[0.02, 1e-8], [1e-8, 0.02]]]).log()
    model.level.fill_(0.1)
    export_model(model, "prior.safetensors")
    forget()
    return "prior.safetensors"


def test_a_stored_file_imports_nothing(exported):
    assert "unknown family 'spectrum'" in fails("sample", "--model", exported)
    assert "spectra" not in sys.modules


def test_an_entry_point_serves_every_command(exported, caplog):
    install("no_such_module", "spectra")
    mixture = write("mix.wav", tone(200, seconds=0.1) + tone(3500, seconds=0.1))
    run("separate", mixture, "--model", exported, "--set", "temperature=0")
    assert snr(read_audio(Path("separated/mix/low.wav"))[0][0], tone(200, seconds=0.1)) > 20
    assert "no_such_module does not load" in caplog.text

    forget()
    run("sample", "--model", exported, "--count", 1)
    sample = read_audio(Path("samples/low-1.wav"))[0][0]
    low, high = torch.fft.rfft(sample, norm="ortho").abs().square().chunk(2)
    assert low.mean() == pytest.approx(0.02, rel=0.15)
    assert high.mean() < 1e-5

    forget()
    run("export", exported, "-o", "again.safetensors")
    forget()
    assert Separator.load("again.safetensors").solver.name == "langevin"


def test_a_variable_names_a_module_that_is_not_installed(exported, monkeypatch):
    monkeypatch.setenv("PRIORSEP_PLUGINS", "no_such_module")
    assert "PRIORSEP_PLUGINS names no_such_module" in fails("sample", "--model", exported)
    monkeypatch.setenv("PRIORSEP_PLUGINS", "spectra")
    assert build_solver([load_model("speech-prior"), load_model("piano-prior")], "Brief").plan
    assert load_model(exported).settings.noise_range == (0.01, 2.0)


@pytest.mark.slow
def test_a_class_path_serves_the_lightning_commands():
    Path("training.yaml").write_text(DATA + TRAINING)
    Path("separation.yaml").write_text(DATA + SEPARATION)
    run("fit", "--config", "training.yaml", "--trainer.default_root_dir", "run")
    forget()
    run("test", "--config", "training.yaml", "--ckpt_path", "run")
    forget()
    run("test", "--config", "separation.yaml", "--model.solver", "spectra.Brief")
    assert Path("separation/test/scores.json").exists()


def test_a_score_without_its_hop_is_named(exported):
    install("spectra")
    model = load_model(exported)
    del type(model).hop
    with pytest.raises(UserError, match="has a score but no hop"):
        build_solver([model])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("names", "cause"),
    [
        (["band", "speech"], "separates its sources jointly"),
        (["speech", "band"], "separates its sources jointly"),
        (["speech", "piano-prior"], "needs the softmax solver, and the predictor model of piano"),
        (["speech", "piano-notes"], "use transcribe"),
    ],
)
def test_models_that_share_no_solver_are_told_why(names, cause):
    with pytest.raises(UserError, match=cause):
        Separator.load(*names)
