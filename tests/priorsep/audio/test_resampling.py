import numpy as np
import pytest
import torch
from helpers import snr, tone
from scipy import signal

from priorsep.audio.resampling import resample, resample_blocks


@pytest.mark.parametrize(
    ("rate", "new_rate"),
    [(44100, 16000), (8000, 22050), (192000, 14700), (48000, 48000), (4409, 2200)],
)
def test_resampling_keeps_a_tone_in_place_also_in_blocks(rate, new_rate):
    x = torch.from_numpy(tone(500, 6, rate))
    whole = resample(x, rate, new_rate)
    assert snr(whole[500:-500], tone(500, 6, new_rate)[500:-500]) > 70
    torch.testing.assert_close(
        torch.cat(list(resample_blocks(x.split(3001), rate, new_rate))), whole
    )


@pytest.mark.parametrize("rate", [44100, 44101])
def test_resampling_removes_what_would_alias(rate):
    assert resample(torch.from_numpy(tone(9000, 1, rate)), rate, 16000)[500:-500].abs().max() < 1e-4


@pytest.mark.parametrize(
    ("rate", "new_rate"), [(47952, 16000), (48009, 16000), (16000, 48009), (767999, 8000)]
)
def test_odd_rates_do_not_drift(rate, new_rate):
    def sine(rate):
        return np.sin(2 * np.pi * 3000 * np.arange(3 * rate) / rate).astype(np.float32)

    found = resample(torch.from_numpy(sine(rate)), rate, new_rate)
    assert snr(found[500:-500], sine(new_rate)[500:-500]) > 90


def test_a_length_that_float32_cannot_hold():
    assert len(resample(torch.zeros(2**24 // 63 + 1), 1000, 63000)) == 2**24 + 62
    assert len(resample(torch.zeros(2**24 // 63 + 2), 1000, 63000)) == 2**24 + 125


@pytest.mark.parametrize(
    ("down", "up"),
    [(441, 320), (320, 441), (3, 2), (1, 6), (24, 1), (997, 640), (640, 997), (6007, 101)],
)
@pytest.mark.parametrize("length", [1, 881, 2646])
def test_resampling_is_scipys_with_the_same_filter(down, up, length):
    x = np.random.default_rng(0).standard_normal((3, 2, length), np.float32)
    cutoff = 0.96 / max(down, up)
    taps = signal.firwin(2 * round(32 / cutoff) + 1, cutoff, window=("kaiser", 10), scale=False)
    wanted = signal.resample_poly(x.astype(float), up, down, axis=-1, window=taps)
    found = resample(torch.from_numpy(x), 1000 * down, 1000 * up)
    np.testing.assert_allclose(found, wanted, atol=2e-3)
