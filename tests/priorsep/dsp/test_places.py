import math

import pytest
import torch
from helpers import snr

from priorsep.dsp.places import sort_by_place
from priorsep.dsp.stft import Stft

STFT = Stft(256, 128)


def leaky(degrees):
    """Return two sources of low, sparse sound at these angles, and stems that leak by 12 dB."""
    spectra = torch.randn(2, 50, 41, dtype=torch.cfloat) * torch.randn(2, 50, 41).mul(1.5).exp()
    angles = torch.tensor(degrees) * math.pi / 180
    gains = torch.stack([angles.cos(), angles.sin()], 1)
    sources = gains[..., None] * STFT.inverse(spectra, 5120)[:, None]
    return sources, sources.lerp(sources.flip(0), 0.2)


@pytest.mark.parametrize("degrees", [(0, 90), (45, 135), (0, 45), (30, 60)])
def test_sources_at_two_places_lose_their_leaks(degrees):
    sources, stems = leaky(degrees)
    sorted_stems = sort_by_place(stems[None], STFT)[0]
    assert snr(sorted_stems, sources) > snr(stems, sources) + 10
    assert snr(sorted_stems.sum(0), sources.sum(0)) > 80


def test_sources_at_one_place_and_silence_stay_as_they_are():
    _, stems = leaky((30, 30))
    assert snr(sort_by_place(stems[None], STFT)[0], stems) > 70
    assert not sort_by_place(0 * stems[None], STFT).any()


def test_an_absent_source_beside_a_wide_one_stays_empty():
    wide = torch.randn(2, 5120) * torch.tensor([[1.0], [0.5]])
    stems = torch.stack([wide, 0.01 * torch.randn(2, 5120)])
    assert sort_by_place(stems[None], STFT)[0, 1].std() < 0.02
