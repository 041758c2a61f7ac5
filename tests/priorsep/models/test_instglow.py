import pytest
import torch
from helpers import perturb

from priorsep.models.instglow import InstGlow, InstGlowSettings
from priorsep.networks.flow_layers import squeeze


def test_the_papers_size():
    with torch.device("meta"):
        model = InstGlow(["a"], 22050, InstGlowSettings())
    assert 11.4e6 < sum(p.numel() for p in model.parameters()) < 12e6


@pytest.mark.parametrize("exponent", [1.0, 0.5])
def test_decoding_inverts_the_features_and_is_never_negative(exponent):
    settings = InstGlowSettings(32, 8, exponent, flows=2, layers=1, width=4)
    model, x = perturb(InstGlow(["a"], 8000, settings)).eval(), torch.randn(2, 1, 200)
    latent = model.flow(squeeze(model.features(x)))[0]
    magnitude, log_prob = model.decode(latent)
    torch.testing.assert_close(
        magnitude[..., :16, :26], model.stft(x).abs()[..., :16, :], atol=1e-3, rtol=1e-3
    )
    torch.testing.assert_close(log_prob, model.log_prob(x, torch.zeros(2)), rtol=1e-4, atol=0)
    assert model.decode(5 * torch.randn_like(latent))[0].min() > 0
