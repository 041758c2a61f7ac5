"""A family that only a config's class_path names works in every Lightning command."""

import sys
from pathlib import Path

import pytest
from forks import Fork, command
from helpers import csv_rows

PACKAGE = """
from dataclasses import dataclass

import torch

from lightning_modules.training import TrainedModule
from priorsep.models import SourceModel


@dataclass(frozen=True)
class Settings:
    lowest_noise: float = 0.01


class White(SourceModel):
    family = "white"
    settings_type = Settings
    hop = 1

    def __init__(self, sources, sample_rate, settings):
        super().__init__(sources, sample_rate, settings)
        self.noise_range = (settings.lowest_noise, 1.0)
        self.log_variance = torch.nn.Parameter(torch.zeros(len(sources), 1))

    def score(self, waveform, noise_level):
        return -waveform / (self.log_variance.exp() + noise_level[:, None, None] ** 2)


class WhiteModule(TrainedModule):
    model_type = White

    def __init__(self, network: Settings = Settings(), **kwargs):
        super().__init__(network, **kwargs)

    def losses(self, batch):
        log_variance = self.model.log_variance
        return {"loss": (batch["sources"] ** 2 / log_variance.exp() + log_variance).mean((1, 2))}
"""
RECIPE = """
model: {class_path: white.WhiteModule, init_args: {optimization: {lr: 0.1}}}
data:
  class_path: datamodules.ToyData
  init_args:
    {sources: [saw, square], crop_length: 64, validation_items: 2, test_items: 1, test_length: 256}
trainer: {max_steps: 3, default_root_dir: run}
"""
SEPARATE = ["test", "--config", "separate/flow-tiny", "--model.models=[run]"]
SEPARATE += ["--model.scoring", "{baselines: [], report_items: 0}", "--data.test_items=1"]


def with_the_package(*commands):
    sys.path.append(str(Path.cwd()))
    return max(command(*words) for words in commands)


@pytest.mark.slow
def test_from_fit_to_a_separation():
    """Each fork starts without the package imported, as a new command would."""
    Path("white.py").write_text(PACKAGE)
    Path("white.yaml").write_text(RECIPE)
    recipe = ["--config", "white.yaml"]
    Fork(with_the_package, ["fit", *recipe]).finish()
    later = [[name, *recipe, "--ckpt_path", "best"] for name in ("validate", "test", "predict")]
    printed = Fork(with_the_package, *later, ["check", *recipe]).finish()
    assert "white.yaml" in printed and "flow/tiny" not in printed and "All checks passed" in printed
    assert csv_rows("run/test/measures.csv") and Path("run/predict/0000/saw.wav").exists()

    assert "unknown family" in Fork(with_the_package, SEPARATE).finish(1)
    Fork(with_the_package, [*SEPARATE, "--model.families=[white.White]"]).finish()
    assert csv_rows("runs/separate-flow-tiny/test/scores.csv")

    noiseless = [*recipe, "--model.network.lowest_noise=0", "--trainer.default_root_dir=clean"]
    commands = ["fit", *noiseless], ["predict", *noiseless, "--ckpt_path=best"]
    assert "predict cannot sample" in Fork(with_the_package, *commands).finish(1)
