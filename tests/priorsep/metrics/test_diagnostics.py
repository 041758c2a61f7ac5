import math

import pytest
import torch
from helpers import GaussianPrior

from priorsep.metrics.diagnostics import denoising_rows, likelihood_rows


def test_diagnostics_have_their_closed_forms():
    narrow, wide = GaussianPrior("narrow", 0, 0.01, (1, 1)), GaussianPrior("wide", 0, 1.0, (1, 1))
    solos = {"wide": torch.randn(100000)}
    values = {(r["table"], r["input"]): r["value"] for r in likelihood_rows(wide, solos)}
    assert values["constant", "1"] == pytest.approx(-0.5 * math.log(4 * math.pi) - 0.25, abs=1e-4)
    assert values["cross_likelihood", "wide"] == pytest.approx(
        -0.5 * math.log(4 * math.pi * math.e), abs=0.01
    )
    gap = denoising_rows([narrow, wide], solos)[-1]
    shrink = 0.01 / 1.01
    assert gap["table"] == "denoising_gap"
    assert gap["value"] == pytest.approx(
        10 * math.log10(((1 - shrink) ** 2 + shrink**2) / 0.5), abs=0.1
    )
