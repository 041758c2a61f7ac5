import numpy as np
import pytest
from helpers import write
from scipy import signal

from scripts.synthesis.rooms import draw_room, read_halls


def late_share(response, band, rate):
    """The share of a band's energy that lies in the response's last two thirds."""
    power = signal.sosfilt(signal.butter(4, band, "bandpass", fs=rate, output="sos"), response) ** 2
    return power[len(power) // 3 :].sum() / power.sum()


@pytest.mark.parametrize("seed", range(4))
def test_a_simulated_room_decays_faster_at_high_frequencies(seed):
    response = draw_room(32000, np.random.default_rng(seed))
    assert np.sum(response**2) == pytest.approx(1, abs=1e-4)
    assert not response[:64].any()
    lows = late_share(response, [300, 800], 32000)
    assert late_share(response, [10000, 15000], 32000) < lows < 0.1


def test_a_measured_hall_loses_its_direct_sound():
    response = np.zeros(4000)
    response[[100, 900]] = 0.9, 0.2
    halls = read_halls([write("hall.wav", response, 8000)], 8000)
    drawn = draw_room(8000, np.random.default_rng(0), halls, measured=1)
    assert np.flatnonzero(drawn).tolist() == [900 - 100 - 32]
