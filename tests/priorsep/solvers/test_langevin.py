import math

import pytest
import torch
from helpers import GaussianPrior

from priorsep.errors import DivergenceError, UserError
from priorsep.solvers import Langevin, langevin_settings

MEANS = torch.tensor([0.5, -0.3, 0.1])
VARIANCES = torch.tensor([0.6, 0.2, 0.3])


class ClosedForm(GaussianPrior):
    """Long chains spend most of their time in autograd otherwise."""

    def score(self, waveform, noise_level):
        return (self.mean - waveform) / (self.variance + noise_level[:, None, None] ** 2)


def priors(count=3, **options):
    return [ClosedForm(f"s{i}", MEANS[i], VARIANCES[i], **options) for i in range(count)]


def posterior(mixture, weights, noise=0.0):
    """Mean and variance of the weighted sources."""
    weights = torch.tensor(weights)
    means = weights * MEANS[: len(weights)]
    variances = weights**2 * VARIANCES[: len(weights)]
    gain = variances / (variances.sum() + noise)
    return means + gain * (mixture - means.sum()), variances * (1 - gain)


@pytest.mark.slow
@pytest.mark.parametrize("constraint", ["gaussian", "exact"])
@pytest.mark.parametrize("schedule", ["consistent", "annealed"])
@pytest.mark.parametrize("weights", [[1.0, 1.0], [0.5, 1.0, -2.0]])
def test_mean_and_variance(schedule, constraint, weights):
    solver = Langevin(
        priors(len(weights)),
        steps=3000,
        schedule=schedule,
        constraint=constraint,
        rate=0.1,
        weights=weights,
        **{"levels": 30} if schedule == "annealed" else {},
    )
    stems = solver(torch.full((1, 3000), 1.5))[0]
    mean, variance = posterior(1.5, weights)
    torch.testing.assert_close(stems.mean(1), mean, atol=0.05, rtol=0)
    torch.testing.assert_close(stems.var(1), variance, atol=0, rtol=0.15)
    assert (stems.sum(0) - 1.5).abs().max() < (1e-5 if constraint == "exact" else 0.2)


def test_sgld_at_one_level():
    """There, each prior is widened by σ² and the mixture is observed with noise σ²‖w‖²."""
    solver = Langevin(
        priors(2, noise_range=(0.5, 0.5)),
        steps=1000,
        schedule="sgld",
        constraint="gaussian",
        rate=0.2,
    )
    stems = solver(torch.full((1, 8000), 1.5))[0]
    variances = VARIANCES[:2] + 0.25
    gain = variances / (variances.sum() + 0.5)
    torch.testing.assert_close(stems.mean(1), MEANS[:2] + gain * 1.3, atol=0.03, rtol=0)
    torch.testing.assert_close(stems.var(1), variances * (1 - gain), atol=0, rtol=0.06)


def test_chains_average_for_each_mixture():
    mixtures = torch.tensor([[1.5], [-1.0]]).expand(2, 1000)
    stems = Langevin(priors(2), steps=1000, chains=8, rate=0.15)(mixtures)
    for item, value in zip(stems, (1.5, -1.0), strict=True):
        mean, variance = posterior(value, [1.0, 1.0])
        torch.testing.assert_close(item.mean(1), mean, atol=0.04, rtol=0)
        torch.testing.assert_close(item.var(1), variance / 8, atol=0, rtol=0.25)


def test_the_papers_consistent_schedule():
    plan = langevin_settings.consistent(1, 10 ** (-90 / 20), 1500, 90)
    assert plan[1].noise_level / plan[0].noise_level == pytest.approx(0.99312, abs=1e-5)
    assert plan[0].rate == pytest.approx(0.463, abs=1e-3)
    assert plan[0].deviation / plan[1].noise_level == pytest.approx(0.841, abs=1e-3)
    assert len(plan) == 1500 and plan[-1][1:] == (1, 0)


@pytest.mark.parametrize("variance", [math.nan, -100.001])
def test_divergence_is_an_error(variance):
    broken = [GaussianPrior("a", mean=0, variance=1), GaussianPrior("b", mean=0, variance=1)]
    broken[1].score = lambda x, level: -x / (variance + 100)
    with pytest.raises(DivergenceError, match="diverged"):
        Langevin(broken, steps=60, clip=None)(torch.ones(1, 10))


@pytest.mark.parametrize(("steps", "converges"), [(4, False), (600, True)])
def test_a_chain_of_too_few_steps_says_so(steps, converges, caplog):
    """A logistic's score is bounded, so noise that the annealing left behind stays for ever."""
    pair = [GaussianPrior(name, mean=0, variance=0.01, noise_range=(1e-3, 30)) for name in "ab"]

    def logistic_score(x, level):
        scale = 0.4 * (0.01 + level[:, None, None] ** 2).sqrt()
        return -(x / (2 * scale)).tanh() / scale

    for prior in pair:
        prior.score = logistic_score
    solver = Langevin(pair, steps=steps, eta=30, clip=None, constraint="gaussian", level_db=-17)
    stems = solver(0.14 * torch.randn(1, 4000))
    assert (stems.std() < 0.2) == converges
    assert ("did not converge" in caplog.text) != converges


def test_clipping_tames_an_exploding_score():
    stiff = [GaussianPrior("a", mean=0, variance=1), GaussianPrior("b", mean=0, variance=1)]
    stiff[1].score = lambda x, level: -1e12 * x
    assert Langevin(stiff, steps=200)(torch.ones(1, 10)).abs().max() < 5


@pytest.mark.parametrize(
    ("models", "settings", "message"),
    [
        (priors(1), {}, "at least 2 sources"),
        (priors(2) + priors(1), {}, "same noise level"),
        (priors(2), {"weights": [1.0]}, "non-zero one for each"),
        (priors(2), {"min_noise_level": 2.0, "max_noise_level": 1.0}, "min_noise_level"),
    ],
)
def test_mistakes(models, settings, message):
    with pytest.raises(UserError, match=message):
        Langevin(models, **settings)


def test_a_ladder_ends_under_the_prior_of_the_lowest_level():
    """The first source's two priors disagree about its mean, and each rules at its own level."""
    ladder = [
        GaussianPrior("a", mean=mean, variance=1e-4, noise_range=(level, level))
        for mean, level in ((-1.0, 1.0), (2.0, 0.1))
    ]
    other = GaussianPrior("b", mean=0.0, variance=100.0, noise_range=(0.1, 1.0))
    solver = Langevin([*ladder, other], steps=200, schedule="annealed", levels=2)
    assert solver(torch.zeros(1, 500))[0, 0].mean().item() == pytest.approx(2, abs=0.05)


def test_the_temperature_scales_the_variance():
    solver = Langevin(priors(2, noise_range=(0.5, 0.5)), steps=400, rate=0.2, temperature=0.25)
    precision = (1 / (VARIANCES[:2] + 0.25)).sum()
    variance = solver(torch.zeros(1, 8000))[0, 0].var()
    assert variance.item() == pytest.approx(0.25 / precision.item(), rel=0.06)


def gridded_priors():
    """The first one expects a 1 at the start of each of its frames."""
    first = ClosedForm("a", mean=0.0, variance=1.0)
    first.hop = 8
    first.mean = (torch.arange(64) % 8 == 0).float()
    return [first, ClosedForm("b", mean=0.0, variance=1.0)]


@pytest.mark.slow
def test_shifting_averages_a_priors_grid_out():
    settings = {"schedule": "sgld", "min_noise_level": 1.0, "rate": 0.02, "temperature": 0}
    fixed, shifted = (
        Langevin(gridded_priors(), steps=2000, shift=shift, **settings)(torch.zeros(1, 64))[0, 0]
        for shift in (False, True)
    )
    torch.testing.assert_close(fixed, gridded_priors()[0].mean / 2, atol=0.01, rtol=0)
    torch.testing.assert_close(shifted, torch.full((64,), 1 / 16), atol=0.01, rtol=0)


def test_shifting_leaves_each_sample_its_own_posterior_mean():
    models = priors(2)
    mixture = torch.randn(1, 64)
    models[0].hop = 8
    stems = Langevin(models, steps=600, temperature=0, shift=True)(mixture)[0]
    wanted = torch.stack([posterior(value, [1.0, 1.0])[0] for value in mixture[0]], 1)
    torch.testing.assert_close(stems, wanted, atol=0.05, rtol=0)


def test_the_mask_is_the_ratio_of_the_stems_powers():
    """At σ = 1, the chain ends at 2/3 and 1/3 of the mixture, whose powers are as 4 to 1."""
    models = [GaussianPrior("a", mean=0, variance=3), GaussianPrior("b", mean=0, variance=1)]
    mixture = torch.randn(1, 2000)
    settings = {"schedule": "sgld", "min_noise_level": 1.0, "temperature": 0}
    stems = Langevin(models, steps=300, mask_seconds=0.016, **settings)(mixture)[0]
    torch.testing.assert_close(stems, torch.tensor([[0.8], [0.2]]) * mixture, atol=1e-3, rtol=0)


def test_too_few_steps_for_the_rate_and_the_temperature_are_told(caplog):
    Langevin(priors(2), steps=100, rate=0.5, temperature=0.5)
    assert not caplog.text
    Langevin(priors(2), steps=3, rate=0.5, temperature=0.5)
    assert "3 steps need a rate of" in caplog.text and "temperature has no effect" in caplog.text


def test_a_setting_that_the_priors_leave_without_effect_is_refused():
    with pytest.raises(UserError, match="schedule has no effect at the single noise level"):
        Langevin(priors(2, noise_range=(0.5, 0.5)), schedule="annealed")
    with pytest.raises(UserError, match="shift has no effect"):
        Langevin(priors(2), shift=True)


def test_a_clamp_holds_a_chain_that_would_diverge():
    steep = [ClosedForm(name, 0.0, 1.0) for name in "ab"]
    for prior in steep:
        prior.score = lambda x, level: 10 * x / level**2
    settings = {"steps": 50, "clip": None, "constraint": "gaussian"}
    with pytest.raises(DivergenceError):
        Langevin(steep, **settings)(torch.zeros(1, 100))
    assert Langevin(steep, clamp=0.5, **settings)(torch.zeros(1, 100)).abs().max() == 0.5
