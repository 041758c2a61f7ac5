"""In every family that separates, a short training beats the mixture on held-out audio.

One source is noise below 1 kHz and the other noise above 2 kHz. Doing nothing scores 0 dB.
"""

import json
from pathlib import Path

import numpy as np
import pytest
from helpers import run, write
from scipy import signal

SOURCES = {"low": (1000, "lowpass"), "high": (2000, "highpass")}
STEPS = {"flow": 60, "predictor": 60, "instglow": 40, "lqvae": 80, "transformer": 40}
LEAST_GAIN = 8.0  # In dB.

pytestmark = pytest.mark.slow


@pytest.fixture(autouse=True)
def solos():
    rng = np.random.default_rng(0)
    for name, (hertz, kind) in SOURCES.items():
        sections = signal.butter(6, hertz, kind, fs=8000, output="sos")
        noise = signal.sosfilt(sections, rng.standard_normal(80_000))
        write(f"solos/{name}/take.wav", 0.5 * noise / noise.std(), subtype="FLOAT")


DATA = ["--data", "datamodules.FolderData", "--data.root", "solos", "--data.sample_rate", 8000]


def fit(family, source=None, *flags):
    steps = STEPS.get(family, 30)
    folder = f"{family}-{source}"
    settings = {
        "data.sources": "[low, high]",
        "data.source": source or "null",
        "data.steps_per_epoch": steps,
        "model.optimization": json.dumps({"steps": steps, "lr": 0.02}),
        "trainer.max_steps": steps,
        "trainer.limit_val_batches": 0,
        "trainer.default_root_dir": folder,
    }
    words = [word for key, value in settings.items() for word in (f"--{key}", value)]
    run("fit", "--config", f"{family}/tiny", *DATA, *words, *flags)
    return folder


def gains(recipe, models, *flags, folder="out"):
    scoring = ["--model.scoring.baselines", "[mixture]", "--model.scoring.report_items", 0]
    flags = ["--model.models", json.dumps(models), "--trainer.default_root_dir", folder, *flags]
    run("test", "--config", f"separate/{recipe}-tiny", *DATA, *scoring, *flags)
    summary = json.loads(Path(folder, "test/scores.json").read_text())["summary"]
    return {name: summary[name]["si_sdri"]["mean"] for name in SOURCES}


def test_flow():
    found = gains("flow", [fit("flow")], "--model.solver.steps", 30, "--model.solver.rate", 0.8)
    assert min(found.values()) > LEAST_GAIN


def test_predictor():
    models = [fit("predictor", source, "--data.pieces", 1) for source in SOURCES]
    found = gains("predictor", models, "--model.solver.steps", 30, "--model.solver.rate", 0.8)
    assert min(found.values()) > LEAST_GAIN


@pytest.mark.parametrize(
    ("family", "flags"),
    [
        ("flow", ["--model.network", "{bank: 16, flows: 6, factor_every: 2, weight_norm: false}"]),
        (
            "predictor",
            ["--model.network", "{backbone: bands, magnitudes: false}", "--data.pieces", 1],
        ),
    ],
)
def test_band_networks(family, flags):
    models = [fit(family, source, *flags, "--model.denoising_weight", 1) for source in SOURCES]
    found = gains(family, models, "--model.solver.steps", 30, "--model.solver.rate", 0.8)
    assert min(found.values()) > LEAST_GAIN


def test_diffusion():
    models = [fit("diffusion", source) for source in SOURCES]
    assert min(gains("diffusion", models, "--model.solver.steps", 20).values()) > LEAST_GAIN
    # An encoder learns the same from mixtures alone, under these priors.
    flags = ["--model.network.objective", "elbo", "--model.priors", json.dumps(models)]
    encoder = fit("posterior", None, *flags)
    found = gains("contrastive", [f"{encoder}/checkpoints/last.ckpt"], folder="encoder")
    assert min(found.values()) > LEAST_GAIN


def test_instglow():
    assert min(gains("instglow", [fit("instglow")]).values()) > LEAST_GAIN


def test_lqvae():
    codec = fit("lqvae", None, "--model.network.strides", "[2]", "--model.network.codes", 64)
    flags = ["--model.codec", codec, "--data.crop_length", 64]
    models = [fit("transformer", source, *flags) for source in SOURCES]
    assert min(gains("lqvae", models, "--data.test_length", 512).values()) > LEAST_GAIN


def test_posterior():
    assert min(gains("contrastive", [fit("posterior")]).values()) > LEAST_GAIN


def test_contrastive():
    models = [fit("contrastive", source) for source in SOURCES]
    assert min(gains("contrastive", models).values()) > LEAST_GAIN
