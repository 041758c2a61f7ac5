import json
from pathlib import Path

import numpy as np
import pytest
import torch
from helpers import fails, perturb, run, snr, write

from priorsep import Separator, load_model
from priorsep.dsp.stereo import principal_angle, rotated
from priorsep.models import (
    ContrastiveModel,
    ContrastiveSettings,
    PosteriorEncoder,
    PosteriorSettings,
)

SIZE = {"stacks": 1, "layers": 1, "width": 4, "windows": [512, 256], "hop": 128}


def encoder(stereo=True, sources="abc"):
    settings = PosteriorSettings("remix", "stft", stereo=stereo, **SIZE)
    return perturb(PosteriorEncoder(list(sources), 8000, settings)).freeze()


def wide(channels=2):
    return torch.randn(channels, channels) @ torch.randn(channels, 1000) + torch.randn(1000)


def test_the_axes_are_the_covariances_eigenvectors():
    pair = wide()
    axes = rotated(pair, principal_angle(pair))
    wanted = torch.linalg.eigvalsh(pair @ pair.T).flip(0).diag()
    torch.testing.assert_close(axes @ axes.T, wanted, atol=0.01, rtol=1e-4)


@pytest.mark.parametrize(("channels", "passes"), [(1, 1), (2, 1), (4, 3)])
def test_any_layout_adds_up_and_stereo_takes_one_pass(channels, passes):
    separator = Separator.load(encoder())
    seen = []
    blocks = separator.solver.model.network.bands.blocks
    blocks.register_forward_hook(lambda _, given, __: seen.append(len(given[0])))
    mixture = torch.randn(channels, 1000)
    assert snr(sum(separator(mixture, 8000).values()), mixture) > 90
    assert sum(seen) == passes


@pytest.mark.parametrize("order", [[0, 1], [1, 0]])
def test_the_separator_gives_what_training_sees(order, monkeypatch):
    monkeypatch.setattr("priorsep.solvers.encoder.sort_by_place", lambda stems, _: stems)
    model = encoder()
    pair = torch.tensor([[1.0, 0.5], [0.6, -0.7]])[order] @ torch.randn(2, 20000).diff()
    stems = torch.stack(list(Separator.load(model)(pair, 8000).values()))
    assert snr(stems, model.separate_stereo(pair[None])[0]) > 50


def test_a_panned_mono_signal_gets_the_mono_stems():
    model = encoder()
    mono = torch.randn(1, 1000)
    gains = torch.tensor([[0.3], [-0.9]])
    wanted = gains * model.separate(mono)[:, :, None]
    assert snr(model.separate_stereo(gains * mono[:, None]), wanted) > 80


def test_mono_and_stereo_start_from_each_other_and_sources_move_by_name():
    mono = torch.randn(1, 1000)
    for before, after in ((encoder(False), encoder()), (encoder(), encoder(False))):
        after.start_from(before)
        assert torch.equal(after.separate(mono), before.separate(mono))
    reordered = encoder(sources="cab")
    reordered.start_from(before)
    pair = wide()[None]
    assert snr(reordered.separate_stereo(pair), before.separate_stereo(pair)[:, [2, 0, 1]]) > 35
    ContrastiveModel(["a"], 8000, ContrastiveSettings(**SIZE)).start_from(before)


@pytest.mark.slow
def test_stereo_training_separates_sources_that_differ_only_in_their_place():
    rng = np.random.default_rng(0)
    for name, gains in (("centre", [1.0, 1.0]), ("left", [0.8, 0.0])):
        write(f"solos/{name}/take.wav", 0.1 * rng.standard_normal((40_000, 1)) * gains)
    flags = ["--config", "posterior/tiny", "--data", "datamodules.FolderData"]
    flags += [
        "--data.root",
        "solos",
        "--data.sources",
        "[centre, left]",
        "--data.sample_rate",
        8000,
    ]
    flags += ["--model.optimization", "{lr: 0.03, steps: 40}", "--trainer.max_steps", 40]
    assert "data.channels" in fails("fit", *flags, "--model.network.stereo", "true")
    flags += ["--data.channels", 2, "--ckpt_path", "last", "--trainer.default_root_dir", "run"]
    run("fit", *flags, "--trainer.max_steps", 20)
    run("fit", *flags)
    run("test", *flags, "--model.scoring.report_items", 0)
    scores = json.loads(Path("run/test/scores.json").read_text())
    assert load_model("run").takes_stereo and scores["identity"]["data"]["channels"] == 2
    assert scores["overall"]["si_sdri"]["mean"] > 8
    assert scores["baselines"]["ideal ratio mask (oracle)"]["overall"]["si_sdri"]["mean"] < 8
