import pytest
import torch
from helpers import GaussianPrior, perturb, snr
from scipy import stats

from priorsep.errors import UserError
from priorsep.models.predictor import PredictorSettings, QmfPredictor
from priorsep.networks.frame_predictor import GaussianMixture, Logistic
from priorsep.runtime.devices import cpu_has_bfloat16

LEVEL = torch.tensor([0.1, 0.5])
DEEP = ("logistic", 3, True, 6, -90, 0, 2)
BANDS = ("mixture", 2, False, 0, -30, 0, 0, "bands")


@pytest.fixture(params=[("logistic",), ("mixture", 3, True), ("mixture", 2, True, 6), DEEP, BANDS])
def model(request):
    settings = PredictorSettings(4, 2, 3, 8, 2, *request.param)
    return perturb(QmfPredictor(["a"], 8000, settings)).eval()


def test_the_papers_size():
    with torch.device("meta"):
        model = QmfPredictor(["a"], 22050, PredictorSettings())
    assert 16e6 < sum(p.numel() for p in model.parameters()) < 17.5e6


def test_a_frame_depends_on_the_past_alone(model):
    frames = torch.randn(2, 12, 4)
    changed = frames.clone()
    changed[:, 5, 2] += 1
    moved = model.frame_log_prob(frames, LEVEL)[0] != model.frame_log_prob(changed, LEVEL)[0]
    assert not moved[:, :5].any() and moved[:, 5].tolist() == [[False, False, True, False]] * 2
    assert moved[:, 6].all() and moved[:, 9].any()  # Frame 9 is past the convolution's reach.


def test_the_score_against_finite_differences(model):
    model = model.double()
    level = LEVEL.double()
    x, direction = torch.randn(2, 2, 1, 48, dtype=torch.float64)
    slope = (
        model.log_prob(x + 1e-6 * direction, level) - model.log_prob(x - 1e-6 * direction, level)
    ) / 2e-6
    torch.testing.assert_close(
        (model.score(x, level) * direction).sum(2), slope, rtol=1e-5, atol=1e-6
    )


def test_pieces_with_carried_state_equal_the_whole(model):
    frames = torch.randn(2, 12, 4)
    first, state = model.frame_log_prob(frames, LEVEL, 0, 5)
    second, _ = model.frame_log_prob(frames, LEVEL, 5, 12, state)
    torch.testing.assert_close(
        torch.cat([first, second], 1), model.frame_log_prob(frames, LEVEL)[0]
    )


def test_sampling_frame_by_frame_follows_the_density():
    model = perturb(QmfPredictor(["a"], 8000, PredictorSettings(4, 2, 3, 8, 2, *DEEP))).eval()
    frames = model.bank.analyse(model.sample(1, 48, temperature=0)[:, 0]).detach()
    level = torch.tensor([model.noise_range[0]])
    best = model.frame_log_prob(frames, level)[0]
    for frame in range(12):  # At temperature 0, each frame is its own distribution's mode.
        for change in (-0.01, 0.01):
            moved = frames + change * (torch.arange(12) == frame)[:, None]
            assert (model.frame_log_prob(moved, level)[0][:, frame] < best[:, frame]).all()


def test_the_lstm_stays_in_training_mode_for_cudnn():
    model = QmfPredictor(["a"], 8000, PredictorSettings(channels=4, overlap=1, width=4))
    assert model.freeze().network.lstm.training and not model.network.head.training


@pytest.mark.parametrize("frozen", [False, True])
def test_only_a_frozen_lstm_follows_autocast_and_keeps_its_score(frozen):
    model = perturb(QmfPredictor(["a"], 8000, PredictorSettings(4, 2, 3, 32, 2)))
    model.requires_grad_(not frozen)
    audio = torch.randn(2, 1, 4000)
    exact = model.score(audio, LEVEL)
    types = []
    model.network.lstm.register_forward_hook(lambda _, __, out: types.append(out[0].dtype))
    with torch.autocast("cpu", torch.bfloat16):
        assert snr(model.score(audio, LEVEL), exact) > 25
    assert types == [torch.bfloat16 if frozen and cpu_has_bfloat16() else torch.float32]


@pytest.mark.parametrize(("kind", "size"), [(Logistic, 2), (GaussianMixture, 9)])
def test_outputs_are_densities_and_sample_from_them(kind, size):
    parameters = 0.5 * torch.randn(size)
    x = torch.linspace(-40, 40, 8001)
    distribution = kind(parameters.expand(8001, size), torch.tensor(0.3))
    cdf = (distribution.log_prob(x).exp() * 0.01).cumsum(0)
    assert cdf[-1].item() == pytest.approx(1, abs=1e-3)
    uniform = cdf[torch.searchsorted(x, distribution.sample(1.0, None))]
    assert stats.kstest(uniform, "uniform").pvalue > 0.001


def test_a_band_predictor_samples_by_its_score_and_then_denoises():
    settings = PredictorSettings(8, 1, 3, 8, 2, "mixture", 1, min_noise_db=-20, backbone="bands")
    model = QmfPredictor(["a"], 8000, settings).freeze()
    model.level.fill_(0.2)
    model.score = lambda x, level: -x / (0.2**2 + level**2)
    samples = model.sample(4, 9999, temperature=0.5)
    assert samples.shape == (4, 1, 9999)
    # The Wiener filter of a source of variance 0.04 in noise of variance 0.01.
    assert samples.std().item() == pytest.approx(0.5 * 0.04 / 0.05**0.5, rel=0.03)


def test_descending_keeps_a_gaussians_quantiles():
    prior = GaussianPrior("a", mean=0, variance=1, noise_range=(0.5, 8))
    noise = torch.randn(3, 1, 9)
    torch.testing.assert_close(prior.descend(noise, 512), noise * 1.25**0.5, rtol=0.01, atol=0)


def test_denoising_is_a_gaussians_wiener_filter():
    prior = GaussianPrior("a", mean=0, variance=1, noise_range=(0.5, 2))
    x = torch.randn(3, 1, 9)
    torch.testing.assert_close(prior.denoise(x), x / 1.25)


@pytest.mark.parametrize("wrong", [{"output": "logistic"}, {"local_width": 4}, {"channels": 6}])
def test_settings_that_the_bands_backbone_cannot_have(wrong):
    with pytest.raises(UserError, match="bands backbone"):
        PredictorSettings(**{"backbone": "bands", "output": "mixture"} | wrong)


def test_the_lstm_carries_its_state_across_the_pieces_of_a_long_signal(model, monkeypatch):
    audio = torch.randn(2, 1, 40)
    whole = model.score(audio, LEVEL)
    monkeypatch.setattr("priorsep.networks.frame_predictor._MOST_FRAMES", 3)
    torch.testing.assert_close(model.score(audio, LEVEL), whole)
