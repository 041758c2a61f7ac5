import math

import pytest
import torch
from helpers import perturb, run, snr
from scipy import signal

from lightning_modules import DiffusionModule
from priorsep.dsp.envelope import shaped_noise
from priorsep.dsp.stft import Stft
from priorsep.models import DiffusionPrior, DiffusionSettings

SMALL = {"stacks": 1, "layers": 1, "width": 4, "windows": [1024, 256], "hop": 128}


def prior(**settings):
    return DiffusionPrior(["a"], 8000, DiffusionSettings(**SMALL | settings))


def test_shaped_noise_has_the_given_spectrum():
    variance = torch.logspace(0, -3, 129)
    noise = shaped_noise(torch.randn(128_000), variance.expand(1001, -1), Stft(256, 128))
    density = signal.welch(noise.numpy(), fs=2, nperseg=256)[1]
    assert density[2:-2] == pytest.approx(variance[2:-2].numpy(), rel=0.15)


@pytest.mark.parametrize("windows", [[256], [1024, 256], [256, 512, 1024]])
def test_a_signal_far_above_the_noise_passes_and_one_far_below_does_not(windows):
    model = perturb(prior(windows=windows), 0.01)
    x = torch.randn(1, 1, 4000)

    def denoised(level):
        return (x + level**2 * model.score(x, torch.tensor([level]))).detach()

    assert snr(denoised(1e-3), x) > 40
    assert denoised(100.0).std() < 0.05


def test_the_prior_scales_with_its_level():
    model = perturb(prior())
    x = torch.randn(2, 1, 500)
    level = torch.tensor([0.3, 2.0])
    before = model.score(x, level)
    model.level.fill_(0.01)
    torch.testing.assert_close(
        0.01 * model.score(0.01 * x, 0.01 * level), before, atol=1e-3, rtol=0
    )
    assert model.noise_range == pytest.approx((10**-3.5, 10**-0.75))


@pytest.mark.parametrize("shaped_share", [0.0, 0.99])
@pytest.mark.parametrize("kept", [0.0, 0.5, 1.0])
def test_the_loss_is_the_log_of_the_share_of_the_noise_that_stays(kept, shaped_share):
    module = DiffusionModule()
    module.model = prior(shaped_share=shaped_share)
    solos = torch.randn(2, 1, 32768)
    module.model.denoise_shaped = lambda noisy, variance: torch.lerp(solos, noisy, kept)
    loss = module.losses({"sources": solos})["loss"]
    assert loss.tolist() == pytest.approx([math.log(kept**2 + 0.003)] * 2, abs=0.06)


@pytest.mark.slow
def test_it_samples_and_shares_a_mixture_with_another_family(runs):
    run("sample", "--model", "runs/diffusion-tiny-saw", "--count", 1, "--seconds", 0.1)
    models = ("--model", "runs/diffusion-tiny-square", "--model", "runs/predictor-tiny-saw")
    run("separate", "samples/saw-1.wav", *models, "--steps", 3)
    assert '"solver": "langevin"' in (runs.parent / "separated/saw-1/.priorsep.json").read_text()


def test_uneven_examples_have_faint_loud_and_absent_sources():
    module = DiffusionModule()
    module.model = prior(shaped_share=0.99, uneven_share=0.5)
    solos = torch.randn(2000, 1024)
    scaled, _ = module._example(solos)
    levels = 20 * (scaled.std(1) / solos.std(1)).log10()
    absent = levels.isinf()
    assert absent.float().mean() == pytest.approx(0.5 * 9 / 60, abs=0.04)
    assert (levels < -0.01).float().mean() == pytest.approx(0.5 * 35 / 60, abs=0.06)
    assert -26 < levels[~absent].min() < -24 and levels.max() == 0
