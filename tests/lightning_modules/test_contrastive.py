from dataclasses import replace

import numpy as np
import pytest
import torch
from helpers import checkpoint, fails, run, same_tensors, snr, tone, write

from datamodules import FolderData
from datamodules.feeds.background import BackgroundFeed
from priorsep import Separator, export_model, load_model
from priorsep.models.contrastive import BackgroundRequest, ContrastiveModel


@pytest.mark.slow
def test_a_model_trains_on_no_other_source():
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


FOLDERS = ["fit", "--config", "contrastive/tiny", "--data", "datamodules.FolderData"]
FOLDERS += ["--data.sources", "null", "--data.source", "mine", "--data.root", "solos"]


def level_at(hertz, audio, rate=8000):
    """The RMS within 30 Hz of a frequency, for each row."""
    spectrum = np.fft.rfft(audio.numpy())
    near = abs(np.fft.rfftfreq(audio.shape[-1], 1 / rate) - hertz) < 30
    return np.sqrt(2 * (abs(spectrum[:, near]) ** 2).sum(1)) / audio.shape[-1]


@pytest.mark.slow
def test_real_backgrounds_come_from_sources_and_folders_at_unit_level():
    write("solos/mine/take.wav", tone(300, seconds=8))
    write("solos/hum/take.wav", tone(1000, seconds=8, level=0.01))
    write("elsewhere/deep/take.wav", tone(2000, seconds=8, level=0.5))
    data = FolderData(root="solos", source="mine", sample_rate=8000, steps_per_epoch=1)
    feed = BackgroundFeed(data, BackgroundRequest(2, ("hum", "elsewhere"), 0.25))
    background = feed.examples("train", 4000).draw(200, np.random.default_rng(0))["background"]
    levels = np.stack([level_at(hertz, background) for hertz in (1000, 2000)])
    present = abs(levels - 1) < 0.03
    assert present.any(0).mean() == pytest.approx(0.75, abs=0.08)
    assert 0.3 < present.all(0).mean() < present[0].mean() < present.any(0).mean()
    assert level_at(300, background)[present.any(0)].max() < 0.01


@pytest.mark.slow
def test_a_model_trained_against_a_sound_rejects_it_and_asks_for_a_rest():
    write("solos/mine/take.wav", tone(300, seconds=8))
    write("solos/hum/take.wav", tone(1000, seconds=8))
    flags = ["--model.network.against", "[hum]", "--data.sample_rate", 8000]
    flags += ["--model.optimization.lr", 0.02]
    run(*FOLDERS, *flags, "--trainer.max_steps", 40, "--trainer.default_root_dir", "run")
    stems = Separator.load("run")(tone(300) + tone(1000), 8000)
    assert snr(stems["mine"], tone(300)) > 10
    mine = load_model("run")
    hum, third = (
        ContrastiveModel([name], 8000, replace(mine.settings, against=[]))
        for name in ("hum", "third")
    )
    assert Separator.load(mine, hum).sources == ("mine", "hum")
    assert Separator.load(mine, third).sources == ("mine", "third", "rest")
    assert Separator.load(mine, third, rest=False).sources == ("mine", "third")
    assert "neither a folder" in fails(*FOLDERS, "--model.network.against", "[hiss]")
    assert "itself" in fails(*FOLDERS, "--model.network.against", "[mine]")
