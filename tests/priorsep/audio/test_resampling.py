import pytest
import torch
from helpers import snr, tone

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
