import torch
from helpers import snr, tone

from priorsep import Separator
from priorsep.models.base import SourceModel
from priorsep.solvers import Encoder


class Neighbours(SourceModel):
    """Takes the mean of each sample's neighbourhood for the low source."""

    def __init__(self):
        super().__init__(["low", "high"], 8000, None)

    def mixture_level(self):
        return 3.0

    def separate(self, mixture):
        torch.testing.assert_close(mixture.square().mean().sqrt(), torch.tensor(3.0))
        low = (mixture.roll(1, 1) + 2 * mixture + mixture.roll(-1, 1)) / 4
        return torch.stack([low, mixture - low], 1)


def test_each_source_comes_back_under_its_name_and_at_its_scale():
    low = tone(100, level=0.1)
    high = tone(3900, level=0.4)
    stems = Separator(Encoder([Neighbours()]), exact_sum=False)(low + high, 8000)
    assert snr(stems["low"], low) > 30
    assert snr(stems["high"], high) > 30
