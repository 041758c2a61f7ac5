import numpy as np
import pytest
import torch
from helpers import GaussianPrior, perturb

from lightning_modules.posterior import Elbo, PosteriorModule
from priorsep.models.posterior import PosteriorEncoder, PosteriorSettings


def test_the_elbo_of_a_gaussian_model_has_its_closed_form():
    module = PosteriorModule(elbo=Elbo(mixture_noise=0.1)).eval()
    module.model = PosteriorEncoder(
        ["a", "b"], 8000, PosteriorSettings(stacks=1, layers=1, width=2)
    )
    module.priors = torch.nn.ModuleList(
        [GaussianPrior("a", 0.1, 0.04), GaussianPrior("b", 0, 0.09)]
    )
    loc = torch.tensor([0.2, -0.1])[:, None].expand(1, 2, 100000)
    terms = module._negative_elbo(torch.full((1, 100000), 0.15), loc, torch.full_like(loc, 0.05))
    normal = torch.distributions.Normal
    kl = torch.distributions.kl_divergence
    divergence = kl(normal(0.2, 0.05), normal(0.1, 0.2)) + kl(normal(-0.1, 0.05), normal(0.0, 0.3))
    nll = 0.5 * np.log(2 * np.pi * 0.01) + (0.05**2 + 2 * 0.05**2) / (2 * 0.01)
    assert terms["loss"].item() == pytest.approx(divergence.item() + nll, abs=0.01)


@pytest.mark.parametrize("length", [1, 300, 4097])
def test_masked_sources_sum_to_the_mixture_and_scale_with_it(length):
    settings = PosteriorSettings("remix", "stft", stacks=1, layers=2, width=8)
    model = perturb(PosteriorEncoder(["a", "b", "c"], 8000, settings)).eval()
    mixture = torch.randn(2, length)
    stems = model.separate(mixture)
    torch.testing.assert_close(stems.sum(1), mixture, atol=1e-5, rtol=0)
    torch.testing.assert_close(1000 * model.separate(mixture / 1000), stems, atol=1e-3, rtol=0)
