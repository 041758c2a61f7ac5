import pytest
import torch
from helpers import tone

from priorsep import Separator
from priorsep.solvers import Solver


class Listening(Solver):
    def __init__(self, gain):
        super().__init__(["a", "b"], sample_rate=8000, mixture_level=0.2)
        self.gain = gain

    def forward(self, mixture, generator=None):
        self.heard = float(mixture.std())
        return torch.stack([0.75 * mixture, 0.25 * mixture], 1)


@pytest.mark.parametrize(("gain", "heard"), [(None, 0.2), (1.0, 0.03), (0.5, 0.015)])
def test_a_solver_with_a_gain_hears_the_mixtures_own_level(gain, heard):
    solver, x = Listening(gain), torch.from_numpy(tone(level=0.03 * 2**0.5))
    stems = Separator(solver, exact_sum=False)(x, 8000)
    assert solver.heard == pytest.approx(heard, rel=1e-3)
    torch.testing.assert_close(stems["a"], 0.75 * x, atol=1e-5, rtol=0)
