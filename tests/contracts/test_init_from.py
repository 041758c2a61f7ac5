"""What a run keeps of its own when another model starts it."""

import pytest
import torch
from helpers import checkpoint, fails, perturb, run

from priorsep import export_model, load_model

pytestmark = pytest.mark.slow


def test_an_encoder_mixes_with_the_weights_of_its_own_data(tiny_runs):
    start = ["--model.init_from", tiny_runs / "posterior-tiny", "--trainer.max_steps", 1]
    run("fit", "--config", "posterior/tiny", *start, "--data.sources", "[square, sine, saw]")
    weights = checkpoint("runs/posterior-tiny")["state_dict"]["model.weights"]
    torch.testing.assert_close(weights, torch.full((3,), 1 / 3))


def test_a_transformer_does_not_take_over_another_codec(tiny_runs):
    export_model(perturb(load_model(tiny_runs / "lqvae-tiny")), "other.safetensors")
    fit = ["fit", "--config", "transformer/tiny", "--trainer.max_steps", 1]
    fit += ["--model.init_from", tiny_runs / "transformer-tiny-saw"]
    assert "another codec" in fails(*fit, "--model.codec", "other.safetensors")
    run(*fit, "--model.codec", tiny_runs / "lqvae-tiny")
