import pytest
from helpers import fails

from datamodules import ToyData


@pytest.mark.slow
@pytest.mark.parametrize("recipe", ["flow/small", "predictor/medium"])
def test_a_denoising_loss_is_refused_before_any_audio_is_made(recipe, monkeypatch):
    monkeypatch.delattr(ToyData, "banks")
    flags = ["--data", "datamodules.ToyData", "--compile", "true"]
    assert "model.denoising_weight needs second" in fails("fit", "--config", recipe, *flags)
