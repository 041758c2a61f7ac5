"""The settings that follow the papers' evaluation protocols."""

from pathlib import Path
from types import SimpleNamespace

import pytest
import torch
from known_priors import coarse_and_fine

from lightning_modules.scoring import ItemScorer, Scoring
from priorsep import Separator
from priorsep.errors import UserError
from priorsep.metrics.scoreboard import Scoreboard
from priorsep.solvers import LatentBayes, Mixture


def scored(scoring, solver, stems, name="item"):
    data = SimpleNamespace(sample_rate=8000, test_set=lambda: SimpleNamespace(names=list))
    batch = {"id": [name], "seed": 0, "weights": torch.ones(len(stems)), "sources": stems[None]}
    scorer = ItemScorer(scoring, data, Separator(solver))
    return scorer(batch | {"mixture": stems.sum(0)[None]}, Path())


def with_energies(*energies):
    noise = torch.randn(len(energies), 1000)
    return noise / noise.norm(dim=1, keepdim=True) * torch.tensor(energies).sqrt()[:, None]


@pytest.mark.parametrize(
    ("energies", "kept"),
    [
        ((20.1, 19.9, 19.9), {"vocals", "accompaniment"}),
        ((19.9, 20.1, 50.0), {"bass", "drums", "accompaniment"}),
        ((50.0, 5.0, 5.0), {"vocals"}),
    ],
)
def test_references_up_to_the_silent_energy_are_left_out(energies, kept):
    solver = Mixture(["vocals", "bass", "drums"], 8000)
    stems = with_energies(*energies)
    usual, strict = (
        scored(Scoring(["irm"], accompaniment=True, silent_energy=most), solver, stems).rows
        for most in (None, 20)
    )
    assert [row for row in strict if row["sdr"] is not None] == [
        row for row in usual if row["source"] in kept
    ]
    assert {row["status"] for row in strict if row["source"] not in kept} == {"silent_reference"}


def test_musevals_table_shows_the_mean_on_request(ffmpeg):
    """Half of a mixture of sources with the energies a and b scores 4a/(a + b) for the first."""
    scoring = Scoring([], museval_window=0.125, museval_mean=True, silent_energy=20)
    results = []
    for other in (1.0, 100.0, 3900.0):
        stems = torch.block_diag(*with_energies(100.0, other)[:, None])[:, 500:1500]
        stems *= (torch.tensor([100.0, other]).sqrt() / stems.norm(dim=1))[:, None]
        results.append(scored(scoring, Mixture(["a", "b"], 8000), stems, str(other)))
    board = Scoreboard(results)
    expected = 10 * torch.tensor([400 / 101, 2, 0.1]).log10().mean()
    assert board.headlines()["museval_sdr/a"] == pytest.approx(float(expected), abs=0.01)
    assert "museval: the median" not in board.markdown()
    assert [target["name"] for target in results[0].museval["targets"]] == ["a"]


def test_decoded_references_take_the_codecs_error_out_of_the_score():
    priors, stems = coarse_and_fine(length=704)
    solver = LatentBayes(priors, candidates=2, sigma=0.3, output="decoded", gain=1)
    stems = stems + 0.02 * torch.randn_like(stems)  # Which the codec rounds away.
    rows = scored(Scoring(["oracles"], decoded_references=True), solver, stems).rows
    scores = {row["method"]: row["sdr"] for row in rows}
    assert scores["LatentBayes"] == pytest.approx(scores["codec ceiling (oracle)"])
    assert scores["LatentBayes"] < 60 < scores["LatentBayes, against decoded references"]
    assert len(scores) == 5


def test_decoded_references_need_the_oracles():
    with pytest.raises(UserError, match="needs the oracles"):
        Scoring(decoded_references=True)
