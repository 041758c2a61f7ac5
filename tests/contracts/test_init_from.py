"""What a run keeps of its own when another model starts it."""

import pytest
import torch
from helpers import checkpoint, fails, perturb, run, tone, write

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


def test_another_rate_is_refused(tiny_runs):
    start = ["--model.init_from", tiny_runs / "diffusion-tiny-saw", "--data.sample_rate", 44100]
    rate = load_model(start[1]).sample_rate
    assert f"set data.sample_rate to {rate}" in fails("fit", "--config", "diffusion/tiny", *start)


def test_another_level_is_taken_over_or_refused(tiny_runs):
    write("solos/saw/a.wav", tone(seconds=9))

    def fit(family):
        start = tiny_runs / f"{family}-tiny-saw"
        flags = ["--data", "datamodules.FolderData", "--data.root", "solos", "--data.level_db", -50]
        flags += ["--data.sample_rate", load_model(start).sample_rate, "--data.source", "saw"]
        flags += ["--data.sources", "[saw]", "--trainer.max_steps", 1]
        return "fit", "--config", f"{family}/tiny", "--model.init_from", start, *flags

    run(*fit("diffusion"))
    assert 20 * load_model("runs/diffusion-tiny-saw").level.log10() == pytest.approx(-50, abs=0.2)
    assert "set data.level_db to" in fails(*fit("predictor"))
