from pathlib import Path
from types import SimpleNamespace

import pytest
import torch
from known_priors import coarse_and_fine

from datamodules import ToyData
from lightning_modules.scoring import ItemScorer, Scoring
from priorsep import Separator
from priorsep.errors import UserError
from priorsep.solvers import LatentBayes, Mixture


def scored(scoring, solver, stems):
    data = SimpleNamespace(sample_rate=8000, test_set=lambda: SimpleNamespace(names=list))
    batch = {"id": ["item"], "seed": 0, "weights": torch.ones(2), "sources": stems[None]}
    result = ItemScorer(scoring, data, Separator(solver))(
        batch | {"mixture": stems.sum(0)[None]}, Path()
    )
    return {(row["method"], row["source"]): row["sdr"] for row in result.rows}


@pytest.mark.slow
@pytest.mark.parametrize(("chunk_seconds", "samplings"), [(8.0, 1), (0.05, 3)])
def test_oracles_and_other_alphas_share_one_sampling(chunk_seconds, samplings):
    """An item of two chunks is sampled once more, as a whole."""
    priors, stems = coarse_and_fine(length=704)
    for prior, level in zip(priors, (12, 4), strict=True):
        prior.level.fill_(level)
    solver = LatentBayes(
        priors,
        candidates=2,
        sigma=0.3,
        output="decoded",
        other_alphas=[0.5, 1],
        chunk_seconds=chunk_seconds,
    )
    scores = scored(Scoring(baselines=["oracles"]), solver, stems / 100)
    assert len(scores) == 2 * 5
    assert min(scores.values()) > 25
    assert priors[0].starts == samplings


@pytest.mark.parametrize("power", [1, 2])
def test_the_baselines_take_the_masks_power(power):
    """Where one source is three times the other, it gets 3ᵖ/(3ᵖ + 1) of their sum."""
    stems = torch.tensor([[3.0], [1.0]]) * torch.randn(4000)
    scoring = Scoring(baselines=["irm"], mask_power=power)
    scores = scored(scoring, Mixture(["a", "b"], 8000), stems)
    assert scores["ideal ratio mask (oracle)", "a"] == pytest.approx(
        120 if power == 1 else 13.98, abs=0.01
    )
    data = ToyData(sources=["saw", "square"])
    scoring = Scoring(nmf_seconds=0.3, mask_power=power)
    scorer = ItemScorer(scoring, data, Separator(Mixture(data.sources, data.sample_rate)))
    assert scorer.learned["NMF"].solver.mask_power == power


@pytest.mark.parametrize(
    ("settings", "cause"),
    [({"baselines": ["oracles"]}, "no oracles"), ({"report_items": -1}, "report_items")],
)
def test_a_setting_that_cannot_apply_is_refused(settings, cause):
    with pytest.raises(UserError, match=cause):
        scored(Scoring(**settings), Mixture(["a", "b"], 8000), torch.randn(2, 100))
