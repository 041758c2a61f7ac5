"""Lightning's weight averaging, on models with flags, permutations and frozen parts."""

import pytest
import torch
from helpers import checkpoint, run, same_tensors
from probes import callback, shipped

import priorsep

EMA = shipped("EMAWeightAveraging", decay=0.7)


def fit(recipe, folder, steps, *flags):
    where = ["--trainer.default_root_dir", folder, "--ckpt_path", "last"]
    run("fit", "--config", recipe, *where, "--trainer.max_steps", steps, *flags)


@pytest.mark.slow
@pytest.mark.parametrize("recipe", ["instglow/tiny", "transformer/tiny"])
def test_export_takes_the_average_of_what_is_trained_and_the_rest_as_it_is(recipe, runs):
    fit(recipe, "run", 5, *EMA, *callback("Weights"))
    run("export", "run", "-o", "model.safetensors")
    model = priorsep.load_model("model.safetensors")
    history = torch.load("run/weights.pt")
    trained = {name for name, weight in model.named_parameters() if weight.requires_grad}
    for name, value in model.state_dict().items():
        average, *later = (state[f"model.{name}"] for state in history)
        if name in trained:
            for weight in later:
                average = 0.7 * average + 0.3 * weight
            torch.testing.assert_close(value, average)
        else:
            assert torch.equal(value, later[-1])
    assert not same_tensors(checkpoint("run")["state_dict"], history[-1])


@pytest.mark.slow
def test_averaging_resumes_exactly_and_leaves_the_training_alone():
    fit("flow/tiny", "plain", 6)
    fit("flow/tiny", "straight", 5, *EMA)
    fit("flow/tiny", "run", 3, *EMA, "--trainer.limit_val_batches", 0)
    fit("flow/tiny", "run", 5, *EMA)
    assert same_tensors(checkpoint("run")["state_dict"], checkpoint("straight")["state_dict"])
    fit("flow/tiny", "run", 6)
    assert same_tensors(checkpoint("run")["state_dict"], checkpoint("plain")["state_dict"])


def test_an_average_that_has_not_begun_is_the_model():
    fit("flow/tiny", "run", 2, *shipped("EMAWeightAveraging", update_starting_at_step=100))
    stored = checkpoint("run")
    assert same_tensors(stored["state_dict"], stored["current_model_state"])
