import numpy as np
import pytest
import torch
from scipy.stats import kstest, truncnorm

from priorsep.networks.truncated_normal import TruncatedNormal

CASES = [(0, 1), (0.3, 0.01), (-0.9, 0.2), (0, 50), (3, 0.1), (-3, 0.1), (40, 0.2), (-1.5, 0.003)]


def pair(loc, scale):
    ours = TruncatedNormal(*(torch.tensor([float(v)], dtype=torch.float64) for v in (loc, scale)))
    return ours, truncnorm((-1 - loc) / scale, (1 - loc) / scale, loc, scale)


@pytest.mark.parametrize(("loc", "scale"), CASES)
def test_truncated_normal_against_scipy(loc, scale):
    ours, theirs = pair(loc, scale)
    probabilities = np.array([1e-6, 0.01, 0.3, 0.5, 0.9, 1 - 1e-6])
    x = theirs.ppf(probabilities)
    np.testing.assert_allclose(ours.icdf(torch.tensor(probabilities)), x, atol=1e-8)
    assert ours.mean().item() == pytest.approx(theirs.mean(), abs=1e-7)
    quantiles = theirs.ppf((np.arange(4000) + 0.5) / 4000)
    assert ours.entropy().item() == pytest.approx(-theirs.logpdf(quantiles).mean(), abs=2e-3)


@pytest.mark.parametrize(("loc", "scale"), CASES)
def test_reparameterised_gradients(loc, scale):
    inputs = [
        torch.tensor([v + 1e-3], dtype=torch.float64, requires_grad=True) for v in (loc, scale)
    ]
    probabilities = torch.tensor([0.05, 0.5, 0.95])
    assert torch.autograd.gradcheck(
        lambda m, s: TruncatedNormal(m, s).icdf(probabilities), inputs, eps=1e-7, atol=1e-4
    )


def test_draws_follow_the_distribution():
    draws = TruncatedNormal(torch.full((5000,), -1.4), torch.full((5000,), 0.3)).rsample()
    assert draws.dtype == torch.float32 and kstest(draws, pair(-1.4, 0.3)[1].cdf).pvalue > 0.01
