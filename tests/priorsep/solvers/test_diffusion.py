import pytest
import torch
from helpers import GaussianPrior, snr

from priorsep import load_model
from priorsep.dsp.preparation import offset_of
from priorsep.dsp.stft import Stft
from priorsep.errors import DivergenceError, UserError
from priorsep.measurements import Gaps
from priorsep.models import DiffusionPrior, DiffusionSettings
from priorsep.solvers import Diffusion, build_solver

MEANS = torch.tensor([0.5, -0.3, 0.1])
VARIANCES = torch.tensor([0.6, 0.2, 0.3])
SMALL = {"stacks": 1, "layers": 1, "width": 4, "windows": [256], "hop": 128}


class White(GaussianPrior):
    def score(self, waveform, noise_level):
        return (self.mean - waveform) / (self.variance + noise_level[:, None, None] ** 2)


class Coloured(White):
    """Has one variance below 2 kHz and another above, and so denoises by a Wiener filter."""

    stft = Stft(256, 64)

    def __init__(self, name, low, high):
        super().__init__(name, 0.0, (low + high) / 2)
        self.level.fill_(self.variance**0.5)
        self.spectrum = torch.where(torch.arange(129) < 64, low, high)[:, None]

    def denoise_shaped(self, waveform, variance):
        gain = self.spectrum / (self.spectrum + variance.mT[:, None])
        return self.stft.inverse(gain * self.stft(waveform), waveform.shape[-1])


def priors(count):
    return [White(f"s{i}", MEANS[i], VARIANCES[i]) for i in range(count)]


@pytest.mark.parametrize("count", [2, 3])
def test_a_draw_has_the_closed_forms_mean_and_variance_and_an_exact_sum(count):
    stems = Diffusion(priors(count))(torch.full((1, 8000), 1.5))[0]
    gain = VARIANCES[:count] / VARIANCES[:count].sum()
    mean = MEANS[:count] + gain * (1.5 - MEANS[:count].sum())
    torch.testing.assert_close(stems.mean(1), mean, atol=0.03, rtol=0)
    torch.testing.assert_close(stems.var(1), VARIANCES[:count] * (1 - gain), atol=0, rtol=0.1)
    assert (stems.sum(0) - 1.5).abs().max() < 1e-5


@pytest.mark.parametrize(
    ("settings", "share"), [({"chains": 4}, 0.25), ({"temperature": 0.5}, 0.5)]
)
def test_chains_and_temperature_shrink_the_variance(settings, share):
    stems = Diffusion(priors(2), **settings)(torch.tensor([[1.5], [-1.0]]).expand(2, 3000))
    torch.testing.assert_close(stems[:, 0].mean(1), torch.tensor([1.475, -0.4]), atol=0.04, rtol=0)
    assert stems.var(2).mean().item() == pytest.approx(0.15 * share, rel=0.12)


@pytest.mark.parametrize(("other", "share"), [("rest", 0.0), ("piano", 0.5)])
def test_rumble_goes_to_the_rest_where_there_is_one(other, share):
    """The two priors are alike, so each would take half of everything."""
    sources = [Coloured(name, 0.5, 0.5) for name in ("speech", other)]
    sources[0].rumble_hz = 70.0
    rumble, voice = torch.sin(
        torch.tensor([[30.0], [110.0]]) * torch.arange(8000) * torch.pi / 4000
    )
    stems = Diffusion(sources)((rumble + voice)[None])[0]
    assert snr(stems[0], share * rumble + 0.5 * voice) > 20
    assert snr(stems.sum(0), rumble + voice) > 80


def test_a_source_that_its_prior_finds_silent_gets_none_of_what_is_left_over():
    """After two steps, the other prior has not yet claimed the whole mixture."""
    mixture = torch.randn(1, 4000)
    stems = Diffusion([Coloured("a", 0.8, 0.002), Coloured("b", 1e-9, 1e-9)], steps=2)(mixture)
    assert snr(stems[:, 0], mixture) > 60


@pytest.mark.parametrize("settings", [{}, {"method": "renoise", "steps": 80, "min_noise_db": -20}])
def test_shaped_noise_leads_to_the_same_posterior_in_a_loud_and_in_a_faint_band(settings):
    sources = [Coloured("a", 0.8, 0.002), Coloured("b", 0.2, 0.008)]
    stft = Coloured.stft
    spectrum = (sources[0].spectrum + sources[1].spectrum).sqrt() * stft(torch.randn(1, 16000))
    mixture = stft.inverse(spectrum, 16000)
    draw = Diffusion(sources, draws=True, **settings)(mixture)[0, 0]
    for bins, gain, variance in ((slice(5, 50), 0.8, 0.16), (slice(85, 125), 0.2, 0.0016)):
        given, found = (stft(x)[bins] for x in (mixture[0], draw))
        fitted = (found * given.conj()).real.sum() / given.abs().square().sum()
        assert fitted.item() == pytest.approx(gain, abs=0.03)
        rest = (found - gain * given).abs().square().mean() / (0.375 * stft.window)
        assert rest.item() == pytest.approx(variance, rel=0.12)


class Autoregressive(White):
    """A stationary Gaussian of unit variance, whose successive samples correlate by 0.9."""

    stft = Stft(256, 64)

    def denoise_shaped(self, waveform, variance):
        raise AssertionError("one prior alone gets white noise")

    def covariance(self, length):
        lags = torch.arange(length)
        return 0.9 ** (lags[:, None] - lags).abs()

    def score(self, waveform, noise_level):
        length = waveform.shape[-1]
        noisy = self.covariance(length) + noise_level[0] ** 2 * torch.eye(length)
        return -waveform @ torch.linalg.inv(noisy)


@pytest.mark.parametrize("settings", [{}, {"method": "renoise", "steps": 600}])
def test_draws_within_a_gap_have_the_closed_forms_mean_and_variance(settings):
    prior = Autoregressive("solo", 0.0, 1.0)
    covariance = prior.covariance(256)
    clean = torch.linalg.cholesky(covariance) @ torch.randn(256)
    clean = (clean - offset_of(clean[None])[0]) / (clean - offset_of(clean[None])[0]).std()
    lost = (torch.arange(256) - 100).abs() < 5
    weights = covariance[lost][:, ~lost] @ torch.linalg.inv(covariance[~lost][:, ~lost])
    variance = 1 - (weights @ covariance[~lost][:, lost]).diagonal()
    recordings = (clean * ~lost).expand(500, -1)
    project = Gaps([(96 / 8000, 105 / 8000)]).projection(recordings, 8000)
    draws = Diffusion([prior], draws=True, **settings).invert(recordings, 8000, project)[0]
    assert torch.equal(draws[:, ~lost], recordings[:, ~lost])
    torch.testing.assert_close(draws[:, lost].mean(0), weights @ clean[~lost], atol=0.1, rtol=0)
    assert float(draws[:, lost].var(0).mean() / variance.mean()) == pytest.approx(1, abs=0.12)


def test_the_dual_takes_an_estimate_to_the_closed_forms_mean():
    sources = [Coloured("a", 0.8, 0.002), Coloured("b", 0.2, 0.008)]
    stft = Coloured.stft
    spectra = [prior.spectrum for prior in sources]
    mixture = stft.inverse(sum(spectra).sqrt() * stft(torch.randn(1, 8000)), 8000)
    wanted = stft.inverse(spectra[0] / sum(spectra) * stft(mixture), 8000)
    assert snr(Diffusion(sources)(mixture)[:, 0], wanted) > 30


@pytest.mark.parametrize(("other", "least", "most"), [("b", 0.085, 0.095), ("rest", 0.098, 0.102)])
def test_a_faint_source_gets_a_little_less_than_its_wiener_share_unless_it_is_the_rest(
    other, least, most
):
    mixture = torch.randn(1, 8000)
    sources = [Coloured("a", 0.9, 0.9), Coloured(other, 0.1, 0.1)]
    faint = Diffusion(sources, steps=60)(mixture)[0, 1]
    assert least < faint @ mixture[0] / mixture.square().sum() < most


def test_draws_in_one_batch_are_those_made_one_by_one():
    solver = Diffusion(priors(2), steps=5)
    mixture = torch.randn(2, 100)
    alone = [solver(mixture, torch.Generator().manual_seed(n)) for n in (1, 2)]
    generators = [torch.Generator().manual_seed(n) for n in (1, 2)]
    assert torch.equal(solver(mixture.repeat(2, 1), generators), torch.cat(alone))


def test_the_same_priors_get_the_same_settings_by_every_route():
    class Unchanged(Diffusion):
        pass

    a, b = (DiffusionPrior([name], 8000, DiffusionSettings(**SMALL)) for name in "ab")
    white = DiffusionPrior(["c"], 8000, DiffusionSettings(**SMALL, shaped_share=0))
    for pair, is_shaped in (([a, b], True), ([a, white], False), ([white, a], False)):
        used = build_solver(pair).used_settings()
        assert used.items() >= {"method": "admm", "temperature": 0, "shaped": is_shaped}.items()
        for solver in (Diffusion(pair), Unchanged(pair), build_solver(pair, "Unchanged")):
            assert solver.used_settings() == used
        assert Diffusion(pair, **used).levels == solver.levels


def test_isdm_without_churn_follows_its_differential_equation():
    """For two equal Gaussians, x − y/2 stays in proportion to their variance plus σ²."""
    equal = [White(name, 0.0, 1.0, noise_range=(0.01, 2.0)) for name in "ab"]
    start = 2 * torch.randn(100, generator=torch.Generator().manual_seed(1))
    solver = Diffusion(equal, steps=400, method="isdm", churn=0)
    stems = solver(torch.ones(1, 100), torch.Generator().manual_seed(1))[0]
    assert snr(stems[0] - 0.5, (start - 0.5) / 5) > 35
    assert (stems.sum(0) - 1).abs().max() < 1e-6


def test_isdm_with_churn_and_corrections_finds_the_posterior_mean():
    stems = Diffusion(priors(2), method="isdm", corrections=2)(torch.full((1, 3000), 1.5))[0]
    assert stems[0].mean().item() == pytest.approx(1.475, abs=0.06)
    assert stems[0].var() > 0.05


def test_the_priors_choose_the_solver_and_the_noise():
    a, b = (DiffusionPrior([name], 8000, DiffusionSettings(**SMALL)) for name in "ab")
    assert build_solver([a, b]).used_settings().items() >= {"shaped": True, "steps": 20}.items()
    bundled = [load_model("speech-diffusion"), load_model("piano-diffusion")]
    assert len(Diffusion(bundled).levels) == 12
    assert not build_solver([a, b], method="isdm").used_settings()["shaped"]
    other = White("c", 0.0, 1.0)
    assert build_solver([a, other]).name == build_solver([other, a]).name == "langevin"
    assert build_solver([a, other], "diffusion", steps=2)(torch.randn(1, 50)).shape == (1, 2, 50)
    with pytest.raises(UserError, match="shaped noise needs"):
        Diffusion([a, other], shaped=True)
    with pytest.raises(UserError, match="max_noise_db"):
        Diffusion([a, b], max_noise_db=-5, min_noise_db=5)


def test_among_three_sources_what_no_prior_claims_is_shared_out():
    """The third prior claims nothing. With the dual to the end, its stem would be empty."""
    sources = [Coloured("a", 1.0, 1.0), Coloured("b", 1.0, 1.0), Coloured("c", 1e-9, 1e-9)]
    mixture = 2**0.5 * torch.randn(1, 8000)
    stem = Diffusion(sources)(mixture)[0, 2]
    assert 0.05 < float(stem @ mixture[0] / mixture.square().sum()) < 1 / 3


def test_the_rest_takes_on_the_rate_and_level_of_a_prior_with_another_grid():
    own = DiffusionPrior(["a"], 11025, DiffusionSettings(**SMALL))
    own.level.fill_(0.3)
    rest = load_model("rest-diffusion")
    solver = Diffusion([own, rest], steps=2)
    assert (solver.sources, solver.sample_rate) == (("a", "rest"), 11025)
    assert solver.mixture_level == pytest.approx(0.3 * 2**0.5)
    assert solver(torch.randn(1, 3000)).shape == (1, 2, 3000)
    assert rest.sample_rate == 16000 and rest.level < 0.1


def test_a_chain_that_explodes_says_so():
    broken = White("broken", 0.0, 1.0)
    broken.score = lambda waveform, noise_level: 9 * waveform / noise_level[0] ** 2
    with pytest.raises(DivergenceError):
        Diffusion([broken, *priors(1)])(torch.randn(1, 50))
