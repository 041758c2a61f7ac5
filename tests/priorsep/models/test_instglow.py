import pytest
import torch
from helpers import perturb

from priorsep.models.instglow import InstGlow, InstGlowSettings


def test_the_papers_size():
    with torch.device("meta"):
        model = InstGlow(["a"], 22050, InstGlowSettings())
    assert 11.4e6 < sum(p.numel() for p in model.parameters()) < 12e6


@pytest.mark.parametrize("layout", ["frames", "bins"])
@pytest.mark.parametrize("exponent", [1.0, 0.5])
def test_decoding_inverts_the_features_and_is_never_negative(exponent, layout):
    settings = InstGlowSettings(
        window=32, hop=8, exponent=exponent, flows=2, layers=1, width=4, layout=layout
    )
    model = perturb(InstGlow(["a"], 8000, settings)).eval()
    x = torch.randn(2, 1, 200)
    latent = model.flow(model.to_channels(model.features(x)))[0]
    magnitude, log_prob = model.decode(latent)
    torch.testing.assert_close(
        magnitude[..., :16, :26], model.stft(x).abs()[..., :16, :], atol=1e-3, rtol=1e-3
    )
    torch.testing.assert_close(log_prob, model.log_prob(x, torch.zeros(2)), rtol=1e-4, atol=0)
    assert model.decode(5 * torch.randn_like(latent))[0].min() > 0


def test_the_papers_layout_mixes_adjacent_bins_and_couples_even_with_odd_frames():
    settings = InstGlowSettings(window=16, hop=4, flows=1, layers=1, width=4, layout="frames")
    model = perturb(InstGlow(["a"], 8000, settings)).eval()
    _, mixing, coupling = model.flow.layers
    coupling.flip = False
    x = torch.randn(1, 1, 8, 6)

    def through(layer, x):
        return model.from_channels(layer(model.to_channels(x))[0])[0, 0]

    nudged = x.clone()
    nudged[0, 0, 5, 2] += 1
    moved = through(mixing, nudged) != through(mixing, x)
    assert moved.nonzero().tolist() == [[4, 2], [4, 3], [5, 2], [5, 3]]
    changed = through(coupling, x) != x[0, 0]
    assert changed[:, 1::2].all() and not changed[:, ::2].any()
