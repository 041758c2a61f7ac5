import json
import math
from pathlib import Path

import pytest
import torch
from helpers import fails, perturb, run

from datamodules import ToyNotesData
from lightning_modules.dds import DdsModule, Independence
from priorsep import Transcriber, load_model
from priorsep.metrics.transcription import SourceAttribution
from priorsep.models.dds import DdsSettings, NoteDictionary
from priorsep.networks.adversary import Adversary


def module_of(kind):
    module = DdsModule(DdsSettings(kind, 16, 2, 2, 8))
    module.model = perturb(NoteDictionary(["A4", "A5", "A6"], 8000, module.network), 0.05)
    module.adversary = Adversary(5, 8, 3, 0.01) if kind == "glow" else None
    return module.eval()


@pytest.fixture
def batch():
    return {"sources": 0.1 * torch.randn(4, 3, 16)}


def descend(module, batch, weights):
    """Take a small step down what `weights` add to the loss."""
    losses = []
    for module.independence in (weights, Independence(0, 0)):
        losses.append(module.losses(batch)["loss"].mean())
    (losses[0] - losses[1]).backward()
    torch.nn.utils.clip_grad_norm_(module.model.parameters(), 0.01)
    torch.optim.SGD(module.model.parameters(), 1).step()


def latents(module, batch):
    return module.model.encode(module.model.frame_features(batch["sources"]))[0]


@pytest.mark.parametrize("kind", ["glow", "realnvp"])
def test_the_likelihood_term_is_the_change_of_variables(kind, batch):
    module = module_of(kind)
    module.independence = Independence(0, 0)
    model = module.model
    frames = model.frame_features(batch["sources"])[0]
    jacobian = torch.autograd.functional.jacobian(lambda x: model.encode(x[None])[0], frames)
    free = latents(module, batch)[0, :, -model.free :]
    gaussian = torch.distributions.Normal(0, 1).log_prob(free).sum()
    wanted = -(gaussian + jacobian.reshape(24, 24).slogdet()[1]) / 3
    assert module.losses(batch)["loss"][0].item() == pytest.approx(wanted.item(), abs=1e-3)


def test_the_semantic_term_draws_the_first_latents_to_the_note(batch):
    module = module_of("glow")
    before = (latents(module, batch)[..., :3] - torch.eye(3)).norm()
    descend(module, batch, Independence(1, 0))
    assert (latents(module, batch)[..., :3] - torch.eye(3)).norm() < before


def test_the_adversarys_term_hides_the_note_from_it(batch):
    module = module_of("glow")
    module.adversary.update(latents(module, batch)[..., 3:].detach(), 50)

    def right_guesses():
        logits = module.adversary.network(latents(module, batch)[..., 3:])
        return logits.log_softmax(2).diagonal(dim1=1, dim2=2).mean()

    before = right_guesses()
    descend(module, batch, Independence(0, 1))
    assert right_guesses() < before and before > -math.log(3)


@pytest.mark.slow
def test_a_trained_dictionary_finds_the_notes_of_chords():
    flags = ["--config", "dds/tiny", "--model.network", "{rotate: false, mean_frames: true}"]
    steps = ["--trainer.max_steps", 100, "--model.optimization.steps", 100]
    steps += ["--data.steps_per_epoch", 100, "--model.independence.adversary_steps", 1]
    run("fit", *flags, *steps)
    search = ["--model.search", "{steps: 100, latent_lr: 0.001}", "--data.test_items", 1]
    run("test", *flags, *search, "--model.comparison.methods", "[DDS-3]", "--ckpt_path", "best")
    scores = json.loads(Path("runs/dds-tiny/test/scores.json").read_text())["summary"]
    assert scores["DDS-3"]["psa"] > 0.5  # Equal activations of the eight notes have 0.25.
    item = ToyNotesData("C5", "G5", 4000, 128).test_set()[0]
    quick = Transcriber.load(load_model("runs/dds-tiny"))(item["mixture"], 4000)
    assert SourceAttribution()(quick.activations, item["roll"][0]) > 0.5


def test_fit_makes_no_classifier():
    assert "note-finder" in fails("fit", "--config", "dds/tiny", "--model.network.classifier", 4)


@pytest.mark.parametrize(("kind", "flows"), [("glow", 1), ("realnvp", 3)])
def test_each_flow_has_its_own_l2_term(kind, flows, batch):
    module = module_of(kind)
    plain = module.losses(batch)["loss"]
    module.l2 = 0.5
    squares = torch.nn.utils.parameters_to_vector(module.model.parameters()).square().sum()
    added = module.losses(batch)["loss"] - plain
    assert added.tolist() == pytest.approx([0.5 * squares.item() / flows] * 4, rel=1e-3)
