import numpy as np
import pytest
import torch
from helpers import snr, tone

from priorsep.dsp.stft import Stft
from priorsep.models.nmf import NmfDictionary, NmfSettings
from priorsep.solvers import FixedFilter, IdealRatioMask, Mixture, Nmf

HERTZ = (500, 1500, 3000)
TONES = torch.from_numpy(np.stack([tone(hertz, 0.2) for hertz in HERTZ]))


def test_nmf_learns_from_solos_and_separates_their_sum():
    dictionary = NmfDictionary(["a", "b", "c"], 8000, NmfSettings(templates=2, window=256)).fit(
        TONES[None]
    )
    assert snr(Nmf([dictionary])(TONES.sum(0)[None])[0], TONES) > 20


def test_the_ideal_mask_returns_sources_that_do_not_overlap():
    oracle = IdealRatioMask(["a", "b", "c"], 8000, TONES[None], Stft(window=256, hop=64))
    assert snr(oracle(TONES.sum(0)[None])[0, :, 200:-200], TONES[:, 200:-200]) > 50


def test_the_fixed_filter_is_the_wiener_filter_of_the_solos():
    """The first source has four times the other's power at 500 Hz, and none at 1,500."""
    tones = TONES[:2].repeat(1, 10)
    solos = torch.stack([2 * tones[0], tones[0] + tones[1]])
    stems = FixedFilter(["a", "b"], 8000, solos[None])(tones)[..., 3000:-3000]
    assert snr(stems[0, 0], 0.8 * tones[0, 3000:-3000]) > 35
    assert snr(stems[1, 1], tones[1, 3000:-3000]) > 35


def test_doing_nothing_gives_each_source_an_equal_share():
    torch.testing.assert_close(Mixture(["a", "b"], 8000)(TONES[:1])[0], TONES[[0, 0]] / 2)


@pytest.mark.parametrize("power", [1, 2])
def test_nmf_shares_in_the_ratio_of_its_parts(power):
    """Two of the three templates of the one tone are the first source's."""
    dictionary = NmfDictionary(["a", "b"], 8000, NmfSettings(templates=2, window=256))
    spectra = dictionary.stft(TONES).abs()[..., 10]
    dictionary.templates = torch.stack([spectra[[0, 0]].T, spectra[[0, 2]].T])
    stems = Nmf([dictionary], mask_power=power)(TONES[:1])[0]
    assert snr(stems[0, 300:-300], 2**power / (2**power + 1) * TONES[0, 300:-300]) > 30
