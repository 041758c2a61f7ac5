import json
from pathlib import Path

import onnxruntime
import pytest
import torch
from helpers import ROOT, fails, perturb, run, snr

from priorsep import Separator, export_model
from priorsep.models import (
    ContrastiveModel,
    ContrastiveSettings,
    PosteriorEncoder,
    PosteriorSettings,
)
from priorsep.onnx.chunk import _log_ndtr

SIZE = {"stacks": 1, "layers": 1, "width": 4, "hop": 128}
MODELS = {
    "stereo": lambda: PosteriorEncoder(
        "ab", 1000, PosteriorSettings("remix", "stft", stereo=True, windows=[768], **SIZE)
    ),
    "contrastive": lambda: ContrastiveModel("a", 1000, ContrastiveSettings(windows=[256], **SIZE)),
    "elbo": lambda: PosteriorEncoder(
        "ab", 1000, PosteriorSettings(stacks=1, layers=1, width=4, squeeze=4)
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("kind", MODELS)
def test_the_runtime_agrees_with_the_separator_at_any_length(kind):
    """A chunk has 12,000 samples, and the last may have 18,000."""
    export_model(perturb(MODELS[kind]()), "model.safetensors")
    run("export", "model.safetensors", "-o", "model.onnx")
    assert str(ROOT).encode() not in Path("model.onnx").read_bytes()
    session = onnxruntime.InferenceSession("model.onnx")
    separator = Separator.load("model.safetensors")
    facts = session.get_modelmeta().custom_metadata_map
    assert json.loads(facts["sources"]) == list(separator.sources)
    assert (facts["sample_rate"], facts["format"]) == ("1000", "1")
    for length in (50, 1024, 12_000, 18_000, 18_001, 41_001):
        channels = 2 if kind == "stereo" and length % 2 else 1
        mixture = torch.randn(channels, length) * torch.linspace(0.01, 1, length) + 0.05
        (stems,) = session.run(None, {"waveform": mixture.numpy()})
        assert snr(stems, torch.stack(list(separator(mixture, 1000).values()))) > 60, length
    (stems,) = session.run(None, {"waveform": torch.zeros(2, 300).numpy()})
    assert stems.shape == (2, 2, 300) and abs(stems).max() < 1e-9


def test_the_graphs_normal_distribution_is_right_in_its_tail():
    x = torch.linspace(-60, 9, 1000, dtype=torch.float64)
    torch.testing.assert_close(_log_ndtr(x), torch.special.log_ndtr(x), atol=4e-3, rtol=0)


def test_other_models_and_half_are_refused():
    assert "one pass" in fails("export", "speech-prior", "-o", "model.onnx")
    assert "--half" in fails("export", "band", "-o", "model.onnx", "--half")
    assert not Path("model.onnx").exists()
