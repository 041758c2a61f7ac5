import pytest
import torch
from helpers import GaussianPrior, tone

from priorsep import Separator
from priorsep.errors import UserError
from priorsep.models.flow import FlowPrior, FlowSettings
from priorsep.models.predictor import PredictorSettings, QmfPredictor
from priorsep.solvers import Solver, build_solver


class Listening(Solver):
    def __init__(self, gain):
        super().__init__(["a", "b"], sample_rate=8000, mixture_level=0.2)
        self.gain = gain

    def forward(self, mixture, generator=None):
        self.heard = float(mixture.std())
        return torch.stack([0.75 * mixture, 0.25 * mixture], 1)


@pytest.mark.parametrize(("gain", "heard"), [(None, 0.2), (1.0, 0.03), (0.5, 0.015)])
def test_a_solver_with_a_gain_hears_the_mixtures_own_level(gain, heard):
    solver = Listening(gain)
    x = torch.from_numpy(tone(level=0.03 * 2**0.5))
    stems = Separator(solver, exact_sum=False)(x, 8000)
    assert solver.heard == pytest.approx(heard, rel=1e-3)
    torch.testing.assert_close(stems["a"], 0.75 * x, atol=1e-5, rtol=0)


def test_models_choose_the_settings_that_they_agree_on_and_the_user_leaves_open():
    models = [GaussianPrior(name, mean=0, variance=1) for name in "ab"]
    models[0].solver_defaults = lambda: {"steps": 7, "chains": 2, "temperature": 0.5}
    models[1].solver_defaults = lambda: {"steps": 7, "chains": 3, "temperature": 0.5}
    solver = build_solver(models, temperature=0.25)
    assert (len(solver.plan), solver.settings.chains, solver.settings.temperature) == (7, 1, 0.25)


@pytest.mark.parametrize(("backbone", "temperature"), [("bands", 0), ("lstm", 1)])
def test_only_band_networks_give_up_sampling_the_posterior(backbone, temperature):
    settings = PredictorSettings(4, 1, width=4, output="mixture", backbone=backbone)
    flow = FlowSettings(blocks=1, layers=1, width=4, bank=4, noise_level=0.1, max_noise_level=1)
    models = [QmfPredictor(["a"], 8000, settings), FlowPrior(["b"], 8000, flow)]
    assert build_solver(models).settings.temperature == temperature


def test_a_boost_raises_the_priors_level_but_not_a_given_one():
    models = [GaussianPrior(name, mean=0, variance=1) for name in "ab"]
    assert build_solver(models, boost_db=20).mixture_level == pytest.approx(10 * 2**0.5)
    for model in models:
        model.solver_defaults = lambda: {"boost_db": 20.0}
    assert build_solver(models, level_db=-20).mixture_level == pytest.approx(0.1)
    with pytest.raises(UserError, match="boost_db has no effect when level_db is given"):
        build_solver(models, boost_db=20, level_db=-20)
