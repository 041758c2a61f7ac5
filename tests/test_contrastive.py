"""Contrastive models, their softmax, and warm starts from it."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import torch
from helpers import GaussianPrior, checkpoint, fails, run, same_tensors, snr, tone, write

from datamodules.background import Background
from priorsep import Separator, UserError, export_model, load_model
from priorsep.dsp.stft import Stft
from priorsep.models.base import SourceModel
from priorsep.models.contrastive import ContrastiveModel, ContrastiveSettings
from priorsep.solvers import Langevin, Softmax


class Fixed(SourceModel):
    """Gives one logit below 1 kHz and another above. Its long window ends at 2 kHz."""

    def __init__(self, name, low, high):
        super().__init__([name], 8000, None)
        self.stfts, self.low, self.high = [Stft(1024, 128), Stft(256, 128)], low, high

    def logits(self, mixture):
        shape = (len(mixture), -1, mixture.shape[1] // 128 + 1)
        bins = [torch.arange(256)[:, None] / 1024, torch.arange(128)[:, None] / 256]
        return [torch.where(x < 1 / 8, self.low, self.high).expand(shape) for x in bins]


@pytest.mark.parametrize("rest", [False, True])
def test_each_band_is_shared_by_the_softmax_of_its_logits(rest):
    logits = np.array([[2.0, -1.0], [0.5, 1.0], [-3.0, 0.3]])
    models = [Fixed(name, *row) for name, row in zip("abc", logits.tolist(), strict=True)]
    tones = np.stack([tone(300), tone(1500) + tone(3000)])
    stems = Softmax(models, rest, 0.5)(torch.from_numpy(tones.sum(0))[None])[0]
    odds = np.exp(0.5 * np.vstack([logits, np.zeros((int(rest), 2))]))
    assert snr(stems[:, 1000:-1000], (odds / odds.sum(0) @ tones)[:, 1000:-1000]) > 60


def test_one_model_gives_its_source_and_the_rest():
    stems = Separator(Softmax([Fixed("low", 20.0, -20.0)]))(tone(300) + tone(3000), 8000)
    assert snr(stems["low"], tone(300)) > 30 and snr(stems["rest"], tone(3000)) > 30


def test_models_on_different_grids_are_refused():
    sizes = [ContrastiveSettings(1, 1, 4, [window], 128) for window in (256, 512)]
    with pytest.raises(UserError, match="one recipe"):
        Softmax([ContrastiveModel([n], 8000, s) for n, s in zip("ab", sizes, strict=True)])


def test_a_model_hears_no_other_source():
    rng = np.random.default_rng(0)
    fit = ["fit", "--config", "contrastive/tiny", "--data", "datamodules.FolderData"]
    fit += ["--data.sources", "null", "--data.source", "mine", "--trainer.max_steps", 3]
    for name in ("one", "two"):
        write(f"{name}/mine/take.wav", tone(seconds=4))
        write(f"{name}/other/take.wav", rng.uniform(-0.5, 0.5, 32000))
        run(*fit, "--data.root", name, "--trainer.default_root_dir", f"run-{name}")
    assert same_tensors(checkpoint("run-one")["state_dict"], checkpoint("run-two")["state_dict"])
    assert "one source" in fails("fit", "--config", "contrastive/tiny", "--data.source", "null")


def test_a_bias_moves_the_logits_and_leaves_training_alone():
    for bias in (0, 2):
        flags = ["--model.network.bias", bias, "--trainer.default_root_dir", f"run-{bias}"]
        run("fit", "--config", "contrastive/tiny", "--trainer.max_steps", 3, *flags)
    assert same_tensors(checkpoint("run-0")["state_dict"], checkpoint("run-2")["state_dict"])
    export_model(load_model("run-2"), "biased.safetensors")
    x = torch.from_numpy(tone())[None]
    plain, biased = (load_model(name).logits(x) for name in ("run-0", "biased.safetensors"))
    torch.testing.assert_close(biased, [logits + 2 for logits in plain])


@pytest.mark.parametrize(
    ("edition", "levels"),
    [
        (1, [0.966, 0.936, 1.543, 0.959, 1.042, 1.109, 1.156, 1.271]),
        (2, [1.402, 0.863, 0.0, 0.954, 0.754, 1.076, 1.193, 1.688]),
    ],
)
def test_each_edition_of_the_background_is_the_one_that_its_models_heard(edition, levels):
    bank, rng = Background("train", 16000, edition=edition), np.random.default_rng(0)
    audio = np.concatenate([bank.draw(16000, rng)[0] for _ in range(8)])
    np.testing.assert_allclose(audio.std(1), levels, rtol=1e-2, atol=1e-3)


@pytest.mark.parametrize(("rate", "least"), [(14700, 50), (22050, 40)])
def test_a_warm_start_is_where_a_cool_chain_stays(tiny_runs, rate, least):
    names = [str(tiny_runs / f"contrastive-tiny-{name}") for name in ("square", "saw")]
    uneven = load_model(names[0])  # Barely trained models give each stem half.
    uneven.settings = replace(uneven.settings, bias=1.0)
    names[0] = "uneven.safetensors"
    export_model(uneven, names[0])
    priors = [GaussianPrior(name, 0, 100) for name in ("saw", "square")]
    x = tone(300, 1, 14700) + tone(3000, 1, 14700)
    with pytest.raises(UserError, match="give it models of"):
        Langevin([priors[0], GaussianPrior("sine", 0, 100)], start=names)
    for prior in priors:
        prior.sample_rate = rate
    wanted = Separator.load(*names)(x, 14700)["saw"]
    solver = Langevin(priors, 3, max_noise_level=1e-4, min_noise_level=1e-5, start=names)
    assert snr(Separator(solver)(x, 14700)["saw"], wanted) > least > snr(x / 2, wanted)


def test_a_warm_start_is_scored_beside_the_result(runs):
    export_model(load_model(runs / "posterior-tiny"), "first.safetensors")
    start = ["--model.solver.start", "[first.safetensors]", "--trainer.default_root_dir", "out"]
    run("test", "--config", "separate/flow-tiny", *start)
    assert "warm start alone" in json.loads(Path("out/test/scores.json").read_text())["baselines"]


def test_a_stored_background_is_the_generated_one_and_is_made_once(tmp_path, monkeypatch):
    monkeypatch.setattr("datamodules.background.VOICES", 5)

    def draws(bank):
        rng = np.random.default_rng(0)
        return np.stack([bank.draw(3000, rng)[0] for _ in range(10)])

    wanted = draws(Background("train", 4000))
    assert np.array_equal(draws(Background("train", 4000, tmp_path)), wanted)
    monkeypatch.setattr("datamodules.background._voice", None)
    assert np.array_equal(draws(Background("train", 4000, tmp_path)), wanted)
