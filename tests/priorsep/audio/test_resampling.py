import numpy as np
import pytest
import torch
from helpers import snr, tone
from scipy import signal

from priorsep.audio.resampling import resample, resample_blocks


@pytest.mark.parametrize(
    ("rate", "new_rate"), [(44100, 16000), (8000, 22050), (192000, 14700), (48000, 48000)]
)
def test_resampling_keeps_a_tone_in_place_also_in_blocks(rate, new_rate):
    x = torch.from_numpy(tone(1000, 2, rate))
    whole = resample(x, rate, new_rate)
    assert snr(whole[500:-500], tone(1000, 2, new_rate)[500:-500]) > 70
    torch.testing.assert_close(
        torch.cat(list(resample_blocks(x.split(3001), rate, new_rate))), whole
    )


def test_resampling_removes_what_would_alias_and_takes_odd_rates():
    assert (
        resample(torch.from_numpy(tone(9000, 1, 44100)), 44100, 16000)[500:-500].abs().max() < 1e-4
    )
    x = torch.from_numpy(tone(1000, 1, 44101))
    assert snr(resample(resample(x, 44101, 16000), 16000, 44101)[500:43000], x[500:43000]) > 70


@pytest.mark.parametrize(("down", "up"), [(441, 320), (320, 441), (3, 2), (1, 6), (24, 1)])
@pytest.mark.parametrize("length", [1, 881, 2646])
def test_resampling_is_scipys_with_the_same_filter(down, up, length):
    x = np.random.default_rng(0).standard_normal((3, 2, length), np.float32)
    cutoff = 0.96 / max(down, up)
    taps = signal.firwin(2 * round(32 / cutoff) + 1, cutoff, window=("kaiser", 10), scale=False)
    wanted = signal.resample_poly(x.astype(float), up, down, axis=-1, window=taps)
    found = resample(torch.from_numpy(x), 1000 * down, 1000 * up)
    np.testing.assert_allclose(found, wanted, atol=2e-3)
