import math
from pathlib import Path

import pytest
import torch
from helpers import GaussianPrior

from priorsep.errors import UserError
from priorsep.metrics.diagnostics import denoising_rows, likelihood_rows
from priorsep.models.flow import FlowPrior, FlowSettings
from priorsep.report.diagnostics import write_diagnostics


def test_diagnostics_have_their_closed_forms():
    narrow = GaussianPrior("narrow", mean=0, variance=0.01, noise_range=(1, 1))
    wide = GaussianPrior("wide", mean=0, variance=1.0, noise_range=(1, 1))
    solos = {"wide": torch.randn(100000)}
    values = {(r["table"], r["input"]): r["value"] for r in likelihood_rows(wide, solos)}
    assert values["constant", "1"] == pytest.approx(-0.5 * math.log(4 * math.pi) - 0.25, abs=1e-4)
    assert values["cross_likelihood", "wide"] == pytest.approx(
        -0.5 * math.log(4 * math.pi) - 0.25, abs=0.01
    )
    assert values["noisy_cross_likelihood", "wide"] == pytest.approx(
        -0.5 * math.log(4 * math.pi * math.e), abs=0.01
    )
    gap = denoising_rows([narrow, wide], solos)[-1]
    shrink = 0.01 / 1.01
    assert gap["table"] == "denoising_gap"
    assert gap["value"] == pytest.approx(
        10 * math.log10(((1 - shrink) ** 2 + shrink**2) / 0.5), abs=0.1
    )


def test_a_conditioned_prior_is_asked_at_the_given_levels_that_it_knows():
    prior = GaussianPrior("a", mean=0, variance=1.0, noise_range=(0.01, 0.2))
    rows = likelihood_rows(prior, {"a": torch.randn(10)}, noise_levels=[0, 0.027, 0.077, 0.359])
    assert {row["prior_noise"] for row in rows} == {0.027, 0.077}


def test_a_flows_tables_can_leave_out_the_log_determinant():
    """An untrained flow only divides by its sources' levels."""
    prior = FlowPrior(["a", "b"], 8000, FlowSettings(blocks=1, flows=1, layers=1, width=2)).freeze()
    prior.level.copy_(torch.tensor([0.5, 2.0]))
    rows = likelihood_rows(prior, {"a": torch.randn(16)}, log_determinant=False)
    ones = [row for row in rows if (row["table"], row["input"]) == ("constant", "1")]
    for row, level in zip(ones, (0.5, 2.0), strict=True):
        latent = -0.5 * (math.log(2 * math.pi) + level**-2)
        assert row["value"] == pytest.approx(latent, abs=1e-5)
        assert row["with_log_determinant"] == pytest.approx(latent - math.log(level), abs=1e-5)
    with pytest.raises(UserError, match="for flow priors alone"):
        likelihood_rows(GaussianPrior("a", 0, 1.0), {"a": torch.ones(4)}, log_determinant=False)


@pytest.mark.slow
def test_likelihoods_that_overflow_are_still_reported():
    """A well-trained noiseless flow gives other sources, and noise, such values."""
    rows = [
        {"table": table, "prior": "a", "prior_noise": 0, "input": str(index), "value": value}
        for table in ("cross_likelihood", "added_noise")
        for index, value in enumerate([-3e38, -math.inf, math.nan])
    ]
    assert "-inf" in write_diagnostics(rows, Path())
    assert Path("added_noise.png").exists() and Path("nll_box_plot.png").exists()
