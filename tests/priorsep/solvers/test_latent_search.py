import numpy as np
import pytest
import torch
from helpers import perturb, snr, tone
from known_priors import Band
from scipy.special import kl_div

from priorsep.dsp.stft import Stft
from priorsep.errors import UserError
from priorsep.models.instglow import InstGlow, InstGlowSettings
from priorsep.solvers import LatentSearch
from priorsep.solvers.latent_search import generalised_kl

HERTZ = (500, 1500, 3000)
TONES = torch.from_numpy(np.stack([tone(hertz, 0.2) for hertz in HERTZ]))


def test_generalised_kl_is_scipys():
    target = torch.tensor([0.0, 0.5, 2.0])
    estimate = torch.tensor([0.3, 0.5, 0.1])
    np.testing.assert_allclose(
        generalised_kl(target, estimate), kl_div(target, estimate), atol=1e-6
    )


@pytest.mark.slow
@pytest.mark.parametrize("output", ["mask", "phase"])
def test_three_bands_come_apart(output):
    solver = LatentSearch(
        [Band(hertz) for hertz in HERTZ], steps=200, lr=0.1, gamma=1e-3, output=output
    )
    stems = solver(TONES.sum(0)[None])[0]
    assert snr(stems[:, 200:-200], TONES[:, 200:-200]) > 20
    assert (snr(stems.sum(0), TONES.sum(0)) > 100) == (output == "mask") == solver.exact_sum


def test_a_heavy_prior_holds_the_search_at_its_start():
    priors = [Band(500), Band(1500)]
    found = LatentSearch(priors, steps=300, lr=0.01, gamma=1e4).search(torch.rand(1, 65, 4))
    torch.testing.assert_close(found[0, 0, :, :1], priors[0].shape, rtol=0.02, atol=0)


def test_priors_with_different_transforms_are_refused():
    other = Band(1500)
    other.stft = Stft(window=256, hop=64)
    with pytest.raises(UserError, match="STFTs differ"):
        LatentSearch([Band(500), other])


@pytest.fixture
def threads():
    before = torch.get_num_threads()
    yield torch.set_num_threads
    torch.set_num_threads(before)


@pytest.mark.slow
@pytest.mark.parametrize("gamma", [0, 0.1])
def test_sources_side_by_side_give_the_result_of_sources_in_turn(threads, gamma):
    settings = InstGlowSettings(window=64, hop=16, flows=2, width=8)
    priors = [perturb(InstGlow([name], 8000, settings)).freeze(fold=True) for name in "abc"]
    solver = LatentSearch(priors, steps=5, gamma=gamma)
    mixture = torch.randn(2, 300)
    results = []
    for count in (1, 2):
        threads(count)
        with torch.inference_mode():
            results.append(solver(mixture))
    torch.testing.assert_close(*results, atol=1e-4, rtol=0)


@pytest.mark.parametrize("power", [1, 2])
def test_the_mask_shares_in_the_ratio_of_the_magnitudes(power):
    priors = [Band(500, peak=3.0), Band(501)]
    stems = LatentSearch(priors, steps=0, mask_power=power)(TONES[:1])[0]
    assert snr(stems[0], 3**power / (3**power + 1) * TONES[0]) > 40


def test_float16_autocast_changes_nothing():
    settings = InstGlowSettings(window=64, hop=16, flows=2, width=8)
    priors = [perturb(InstGlow([name], 8000, settings)).freeze() for name in "ab"]
    solver = LatentSearch(priors, steps=2)
    target = torch.rand(1, 33, 8)
    with torch.autocast("cpu", torch.float16):
        found = solver.search(target)
    assert torch.equal(found, solver.search(target))
