import math

import pytest
import torch
from helpers import GaussianPrior

from priorsep.metrics.diagnostics import denoising_rows, likelihood_rows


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
