"""A prior, a solver and a corpus from outside the package work with every command."""

import importlib
import json
import sys
from pathlib import Path
from unittest.mock import patch

import pytest
from corpus_checks import counts, inspect
from helpers import run, snr, tone, write

from datamodules import SCANNERS
from priorsep import Separator
from priorsep.audio.reading import read_audio
from priorsep.solvers import SOLVERS

DATA = """
data:
  class_path: outside_package.TakesData
  init_args: {root: takes, sample_rate: 8000, crop_length: 256, test_length: 800, test_items: 2}
"""
TRAINING = """
model:
  class_path: outside_package.EchoModule
  init_args: {optimization: {lr: 0.1}}
trainer: {max_steps: 30, default_root_dir: run}
"""
SEPARATION = """
model:
  class_path: lightning_modules.SeparationModule
  init_args:
    models: [run]
    solver: {class_path: outside_package.Ascent, init_args: {steps: 30}}
    scoring: {baselines: [mixture], report_items: 0}
trainer: {default_root_dir: separation}
"""


@pytest.fixture
def outside():
    with patch.dict(SOLVERS), patch.dict(SCANNERS):
        yield importlib.import_module("outside_package")
    del sys.modules["outside_package"]


@pytest.mark.slow
def test_from_the_corpus_to_the_stems(outside):
    for take in range(30):
        write(f"takes/low-{take}.wav", tone(200 + take, seconds=0.2))
        write(f"takes/high-{take}.wav", tone(3500 + take, seconds=0.2))
    assert sum(counts(inspect("takes", "takes"))) == 60

    Path("training.yaml").write_text(DATA + TRAINING)
    run("fit", "--config", "training.yaml")
    run("test", "--config", "training.yaml", "--ckpt_path", "best")
    assert Path("run/test/cross_likelihood.png").exists()

    Path("separation.yaml").write_text(DATA + SEPARATION)
    run("test", "--config", "separation.yaml")
    scores = json.loads(Path("separation/test/scores.json").read_text())
    assert scores["method"] == "Ascent"
    assert scores["overall"]["si_sdri"]["mean"] > 15

    run("export", "run", "-o", "echo.safetensors")
    mixture = write("mix.wav", tone(210) + tone(3510))
    run("separate", mixture, "--model", "echo.safetensors", "--solver", "ascent")
    assert snr(read_audio(Path("separated/mix/low.wav"))[0][0], tone(210)) > 15
    assert type(Separator.load("echo.safetensors").solver).__name__ == "Langevin"
