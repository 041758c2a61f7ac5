import numpy as np
import torch
from helpers import snr, tone

from priorsep.models.nmf import NmfDictionary, NmfSettings
from priorsep.solvers import Nmf

HERTZ = (500, 1500, 3000)
TONES = torch.from_numpy(np.stack([tone(hertz, 0.2) for hertz in HERTZ]))


def test_nmf_learns_from_solos_and_separates_their_sum():
    dictionary = NmfDictionary(["a", "b", "c"], 8000, NmfSettings(2, 256)).fit(TONES[None])
    assert snr(Nmf([dictionary])(TONES.sum(0)[None])[0], TONES) > 20
