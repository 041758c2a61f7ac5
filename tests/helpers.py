"""What several test files need."""

import contextlib
import csv
import importlib
import io
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import soundfile
import torch

import cli
from priorsep.audio.reading import read_audio
from priorsep.commands.parser import LIGHTNING_COMMANDS
from priorsep.models.base import NoisyDensity

ROOT = Path(__file__).parent.parent


def recipes(pattern):
    return sorted(
        f"{path.parent.name}/{path.stem}" for path in ROOT.glob(f"configs/{pattern}.yaml")
    )


#: In this order, each recipe comes after those that it builds on.
TINY = recipes("*/tiny*")


def _words(args):
    quiet = ["--trainer.enable_progress_bar", "false"] if args[0] in LIGHTNING_COMMANDS else []
    return [*map(str, args), *quiet]


def run(*args):
    """Run a command in this process; it must succeed."""
    assert cli.main(_words(args)) == 0


def fails(*args):
    """Run a command that must fail cleanly, and return what it printed about that."""
    with contextlib.redirect_stderr(io.StringIO()) as errors:
        assert cli.main(_words(args)) == 1
    assert "Traceback" not in errors.getvalue()
    return errors.getvalue()


def start(*args, script=ROOT / "cli.py", **variables):
    """Start a real process."""
    paths = os.pathsep.join([str(ROOT), str(ROOT / "tests")])
    return subprocess.Popen(
        [sys.executable, str(script), *_words(args)],
        env=os.environ | {"PYTHONPATH": paths} | variables,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )


def finish(process, status=0):
    try:
        output = process.communicate(timeout=400)[0]
    finally:
        process.kill()
    assert process.returncode == status, output
    return output


def checkpoint(run_folder, name="last"):
    return torch.load(Path(run_folder, "checkpoints", f"{name}.ckpt"), weights_only=True)


def csv_rows(path):
    with open(path, newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def same_tensors(first, second):
    return first.keys() == second.keys() and all(torch.equal(first[k], second[k]) for k in first)


def perturb(module, amount=0.1):
    """Move the weights off their start, where many layers are the identity."""
    with torch.no_grad():
        for parameter in module.parameters():
            parameter += amount * torch.randn_like(parameter)
    return module


def tone(hertz=440.0, seconds=1.0, rate=8000, level=0.3):
    return (level * np.sin(2 * np.pi * hertz * np.arange(round(seconds * rate)) / rate)).astype("f")


def write(path, audio=None, rate=8000, **options):
    path = Path(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    soundfile.write(path, tone(rate=rate) if audio is None else np.asarray(audio), rate, **options)
    return path


def snr(estimate, reference):
    estimate = np.asarray(estimate, float)
    reference = np.asarray(reference, float)
    return 10 * np.log10(np.sum(reference**2) / (np.sum((estimate - reference) ** 2) + 1e-300))


class GaussianPrior(NoisyDensity):
    """White Gaussian samples, for which every posterior is known."""

    family = "gaussian"
    hop = 1

    def __init__(self, name, mean, variance, noise_range=(0.01, 10.0)):
        super().__init__([name], 8000, None)
        self.mean = mean
        self.variance = variance
        self.noise_range = noise_range

    def log_prob(self, waveform, noise_level):
        variance = self.variance + noise_level[:, None, None] ** 2
        return -0.5 * ((waveform - self.mean) ** 2 / variance + (2 * np.pi * variance).log()).sum(2)


def stems_of(folder):
    return [read_audio(path) for path in sorted(Path(folder).glob("[!.]*"))]


def packages():
    """Import every package of the program."""
    for top in ("priorsep", "lightning_modules", "datamodules"):
        for path in sorted((ROOT / top).rglob("__init__.py")):
            yield importlib.import_module(".".join(path.parent.relative_to(ROOT).parts))


def widened(t_test):
    """Return the interval of SciPy's t-test, widened as the manual says."""
    low, high = t_test.confidence_interval()
    more = (high - low) / 2 * 4 / (t_test.df + 1 + 4)
    return [low - more, high + more]
