"""Draws from the posterior, in Python, in `separate` and in `test`."""

import json
import logging
from pathlib import Path

import numpy as np
import pytest
import torch
from helpers import GaussianPrior, fails, run, snr, tone, write
from known_priors import Dice, coarse_and_fine

from priorsep import Separator
from priorsep.audio.reading import read_audio
from priorsep.errors import UserError
from priorsep.metrics.spread import frame_energies, spread_scores
from priorsep.solvers import LatentBayes, Mixture

PRIORS = ("--model", "runs/predictor-tiny-saw", "--model", "runs/predictor-tiny-square")


class Estimating(GaussianPrior):
    """Asks for an estimate, as the priors of recordings do."""

    def __init__(self, name, variance):
        super().__init__(name, 0.0, variance)
        self.level.fill_(variance**0.5)

    def score(self, waveform, noise_level):
        return -waveform / (self.variance + noise_level[:, None, None] ** 2)

    def solver_defaults(self):
        return {"temperature": 0.0, "chains": 2, "mask_seconds": 0.05, "steps": 600}


def gaussians():
    return Estimating("a", 0.8), Estimating("b", 0.2)


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["langevin", "diffusion"])
def test_draws_have_the_closed_forms_mean_and_variance_also_where_chunks_meet(solver):
    mixture = torch.randn(6000)
    separator = Separator.load(*gaussians(), solver=solver, samples=6, chunk_seconds=0.4)
    stems = separator(mixture, 8000)
    assert stems["a"].shape == (6, 6000)
    assert snr(stems["a"] + stems["b"], mixture.expand(6, -1)) > 90
    assert float((stems["a"] * mixture).mean() / mixture.square().mean()) == pytest.approx(
        0.8, abs=0.02
    )
    variance = stems["a"].var(0)
    assert float(variance.mean()) == pytest.approx(0.8 * 0.2, rel=0.1)
    assert float(variance[2900:3100].mean() / variance.mean()) == pytest.approx(1, abs=0.15)


def test_a_draw_depends_on_its_number_and_keeps_the_inputs_shape():
    mixture = torch.randn(2, 2, 300)
    two, three = (Separator.load(*gaussians(), samples=k, steps=9)(mixture, 8000) for k in (2, 3))
    assert three["a"].shape == (3, 2, 2, 300)
    assert torch.equal(two["a"], three["a"][:2])
    assert snr(three["a"][0], three["a"][1]) < 20
    assert snr(three["a"][2] + three["b"][2], mixture) > 90


def test_settings_of_an_estimate_are_off_unless_given(caplog):
    settings = Separator.load(*gaussians(), samples=2).solver.used_settings()
    assert settings.items() >= {"temperature": 1, "chains": 1, "mask_seconds": None}.items()
    assert settings["steps"] == 600 and not caplog.records
    with caplog.at_level(logging.WARNING):
        asked = Separator.load(*gaussians(), samples=2, temperature=0.5)
    assert asked.solver.settings.temperature == 0.5 and "not posterior draws" in caplog.text


def test_token_draws_have_the_exact_odds():
    """Silence is −4 + 4 or 4 − 4, and the second is three times as likely."""
    priors = [Dice("a", {-4: 1.0, 4: 3.0}), Dice("b", {-4: 1.0, 4: 1.0})]
    solver = LatentBayes(priors, candidates=3, sigma=0.3, **LatentBayes.draw_settings)
    first = solver(torch.zeros(1, 600))[0, 0]
    assert first.abs().eq(2).all()
    assert float((first > 0).float().mean()) == pytest.approx(0.75, abs=0.06)


def test_what_cannot_draw_is_refused():
    beam = LatentBayes(coarse_and_fine(1)[0], search="beam")
    for solver, cause in ((Mixture(["a", "b"], 8000), "cannot draw"), (beam, "beam")):
        with pytest.raises(UserError, match=cause):
            Separator(solver, samples=2)
    for count in (0, 1.5):
        with pytest.raises(UserError, match="samples"):
            Separator.load(*gaussians(), samples=count)


@pytest.mark.parametrize("scale", [1.0, 0.5])
def test_spread_against_error(scale):
    """Three draws of variance s² predict an error of 4s²/3, and their mean has 1 + s²/3."""
    level = torch.rand(200).repeat_interleave(512)
    noise = level * torch.randn(4, 1, 1, len(level))
    mixture = torch.ones(1, len(level))
    (row,) = spread_scores(frame_energies(scale * noise[1:], noise[0], mixture, 8000))
    assert row["spread_ratio"] == pytest.approx(
        10 * np.log10(4 * scale**2 / (3 + scale**2)), abs=0.1
    )
    assert row["spread_correlation"] > 0.95


def test_loudness_alone_is_no_correlation():
    level = torch.rand(200).repeat_interleave(512)
    noise = level * torch.randn(4, 1, 1, len(level))
    (row,) = spread_scores(frame_energies(noise[1:], noise[0], level[None], 8000))
    assert abs(row["spread_correlation"]) < 0.2


@pytest.mark.slow
def test_separate_writes_a_folder_for_each_draw(runs, capsys):
    mixture = tone(seconds=0.1)
    write("song.wav", mixture, subtype="FLOAT")
    command = ("separate", "song.wav", *PRIORS, "--steps", 3)
    run(*command, "--samples", 3, "--report")
    folder = Path("separated/song")

    def written():
        return sorted(path.relative_to(folder).as_posix() for path in folder.rglob("*.wav"))

    names = written()
    assert names == [f"sample-{n}/{source}.wav" for n in (1, 2, 3) for source in ("saw", "square")]
    stems = torch.cat([read_audio(folder / name)[0] for name in names]).view(3, 2, -1)
    assert all(snr(draw.sum(0), mixture) > 90 for draw in stems)
    assert snr(stems[0], stems[1]) < 40
    assert all(f'src="./{name}"' in (folder / "report.html").read_text() for name in names)
    run(*command, "--samples", 3, "--report")
    assert "done before" in capsys.readouterr().out
    assert "--overwrite" in fails(*command, "--samples", 2)
    run(*command, "--samples", 1, "--overwrite")
    assert written() == names[:2] and not (folder / "sample-2").exists()
    assert "cannot draw" in fails("separate", "song.wav", "--samples", 2)


@pytest.mark.slow
def test_the_test_scores_one_draw_the_mean_and_the_spread(runs):
    flags = ("--trainer.default_root_dir", "out", "--model.scoring.save_audio", "true")
    run("test", "--config", "separate/predictor-tiny", "--samples", 3, *flags)
    scores = json.loads(Path("out/test/scores.json").read_text())
    row = scores["items"][0]
    item = row["item"]
    source = row["source"]
    reference = read_audio(Path(f"out/test/reference/{item}/{source}.wav"))[0]
    paths = (Path(f"out/test/separated/{item}/sample-{n}/{source}.wav") for n in (1, 2, 3))
    draws = torch.stack([read_audio(path)[0] for path in paths])
    mean = scores["baselines"]["Langevin, mean of 3 draws"]["items"][0]
    assert scores["method"] == "Langevin, one draw"
    assert row["sdr"] == pytest.approx(snr(draws[0], reference), abs=0.01)
    assert mean["sdr"] == pytest.approx(snr(draws.mean(0), reference), abs=0.01)
    ratio = 4 / 3 * draws.var(0).sum() / (draws.mean(0) - reference).square().sum()
    assert row["spread_ratio"] == pytest.approx(10 * float(ratio.log10()), abs=0.01)
    assert f"{source}, sample-3" in Path("out/test/report.html").read_text()
