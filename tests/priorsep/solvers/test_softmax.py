import numpy as np
import pytest
import torch
from helpers import snr, tone

from priorsep import Separator, UserError
from priorsep.dsp.stft import Stft
from priorsep.models.base import SourceModel
from priorsep.models.contrastive import ContrastiveModel, ContrastiveSettings
from priorsep.solvers import Softmax


class Fixed(SourceModel):
    """Gives one logit below 1 kHz and another above. Its long window ends at 2 kHz."""

    def __init__(self, name, low, high):
        super().__init__([name], 8000, None)
        self.stfts = [Stft(1024, 128), Stft(256, 128)]
        self.low = low
        self.high = high

    def logits(self, mixture):
        shape = (len(mixture), -1, mixture.shape[1] // 128 + 1)
        bins = [torch.arange(256)[:, None] / 1024, torch.arange(128)[:, None] / 256]
        return [torch.where(x < 1 / 8, self.low, self.high).expand(shape) for x in bins]


@pytest.mark.parametrize("rest", [False, True])
def test_each_band_is_shared_by_the_softmax_of_its_logits(rest):
    logits = np.array([[2.0, -1.0], [0.5, 1.0], [-3.0, 0.3]])
    models = [Fixed(name, *row) for name, row in zip("abc", logits.tolist(), strict=True)]
    tones = np.stack([tone(300), tone(1500) + tone(3000)])
    stems = Softmax(models, rest, 0.5)(torch.from_numpy(tones.sum(0))[None])[0]
    odds = np.exp(0.5 * np.vstack([logits, np.zeros((int(rest), 2))]))
    assert snr(stems[:, 1000:-1000], (odds / odds.sum(0) @ tones)[:, 1000:-1000]) > 60


def test_one_model_gives_its_source_and_the_rest():
    stems = Separator(Softmax([Fixed("low", 20.0, -20.0)]))(tone(300) + tone(3000), 8000)
    assert snr(stems["low"], tone(300)) > 30 and snr(stems["rest"], tone(3000)) > 30


def test_models_on_different_grids_are_refused():
    sizes = [ContrastiveSettings(1, 1, 4, [window], 128) for window in (256, 512)]
    with pytest.raises(UserError, match="one recipe"):
        Softmax([ContrastiveModel([n], 8000, s) for n, s in zip("ab", sizes, strict=True)])
