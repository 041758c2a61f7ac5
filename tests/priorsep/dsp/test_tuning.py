import pytest
import torch
from struck_strings import SCORE, play

from priorsep.dsp.tuning import estimate_tuning


@pytest.mark.parametrize("cents", [-40, -25, 0, 10, 25])
def test_the_tuning_is_measured(cents):
    audio = torch.from_numpy(play(SCORE, cents=cents))
    noisy = torch.stack([audio, -audio]) + 0.01 * torch.randn(2, len(audio))
    assert estimate_tuning(noisy, 16000) == pytest.approx(cents, abs=2.5)


def test_noise_and_silence_have_none():
    noise = torch.randn(1, 160000)
    for audio in (0 * noise, noise / 4, noise.cumsum(1) / 400):
        assert estimate_tuning(audio, 16000) is None
