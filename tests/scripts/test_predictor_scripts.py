import sys

import mido
import numpy as np
import pytest
import torch
from helpers import GaussianPrior, run, snr, tone, write

from priorsep import Separator
from priorsep.solvers import Langevin
from scripts import score_chains
from scripts.data import render_rolls


def test_a_rolls_beginning_keeps_its_times_through_changes_of_tempo(tmp_path):
    messages = [
        mido.MetaMessage("set_tempo", tempo=1_000_000),
        mido.Message("note_on", note=60, time=200),
        mido.MetaMessage("set_tempo", tempo=250_000, time=100),
        mido.Message("control_change", control=64, value=127, time=400),
        mido.Message("note_on", note=62, time=400 * render_rolls.SECONDS),
    ]
    mido.MidiFile(ticks_per_beat=100, tracks=[messages]).save(tmp_path / "roll.mid")
    kept = [x for x in render_rolls.beginning(tmp_path / "roll.mid") if not x.is_meta]
    assert [x.type for x in kept] == ["note_on", "control_change"]
    assert [x.time for x in kept] == pytest.approx([2, 2])


def test_each_mixture_gets_its_own_chains_at_its_own_level():
    priors = [GaussianPrior("a", 0, 0.8), GaussianPrior("b", 0, 0.2)]
    mixtures = torch.randn(2, 200) * torch.tensor([[1.0], [0.01]])
    draws = score_chains.sample(Separator(Langevin(priors, steps=100)), mixtures, 64)
    for own, mixture in zip(draws, mixtures, strict=True):
        assert snr(own[:, 0].mean(0), 0.8 * mixture) > 15  # The posterior's mean.


@pytest.mark.slow
def test_chains_are_scored_beside_the_baselines(monkeypatch, capsys):
    flags = ["--data.root", "solos", "--data.batch_size", 2, "--data.validation_items", 2]
    flags += ["--model.network.width", 8, "--trainer.max_steps", 2]
    for source, hertz in (("low", 200), ("high", 3000)):
        for split, seconds in (("train", 3), ("validation", 2)):
            noise = np.random.default_rng([hertz, seconds]).normal(0, 1e-3, 16000 * seconds)
            write(f"solos/{split}/{source}/a.wav", tone(hertz, seconds, 16000) + noise, 16000)
    for source in ("low", "high"):
        run("fit", "--config", "predictor/large-published", "--data.source", source, *flags)
    models = [f"runs/predictor-large-published-{source}" for source in ("low", "high")]
    sizes = ["--items", "2", "--seconds", "1", "--steps", "4", "--eta", "1", "--chains", "2"]
    monkeypatch.setattr(sys, "argv", ["score_chains.py", "solos", *models, *sizes])
    monkeypatch.setattr(score_chains, "BASELINE_SECONDS", 2)
    capsys.readouterr()
    score_chains.main()
    rows = [line.split("|") for line in capsys.readouterr().out.splitlines()[2:]]
    gains = {row[1].strip(): float(row[4]) for row in rows}
    assert gains["one sample"] < gains["mean of 2 chains"] < 3  # These priors know nothing yet.
    assert gains["fixed filter"] > 20 and gains["NMF"] > 20
    assert gains["mixture's SI-SDR"] == pytest.approx(0, abs=0.2)
    lead = gains["mean of 2 chains"] - gains["NMF"]
    assert gains["lead over NMF"] == pytest.approx(lead, abs=0.11)
