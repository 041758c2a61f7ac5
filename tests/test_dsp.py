import numpy as np
import pytest
import torch
from helpers import snr, tone

from priorsep.audio.chunking import overlap_add
from priorsep.audio.resampling import resample, resample_blocks
from priorsep.dsp.prototype import design_prototype, stop_band_attenuation
from priorsep.dsp.qmf import QmfBank
from priorsep.dsp.stft import Stft


@pytest.mark.parametrize(("channels", "overlap"), [(64, 8), (64, 1), (2, 4), (7, 3), (256, 2)])
@pytest.mark.parametrize("length", [1, 63, 64, 5001])
def test_qmf_reconstruction(channels, overlap, length):
    bank, x = QmfBank(channels, overlap), torch.randn(2, 3, length)
    with torch.autocast("cpu", torch.bfloat16):
        coefficients = bank.analyse(x)
        assert coefficients.shape == (2, 3, -(-length // channels), channels)
        assert snr(bank.synthesise(coefficients, length), x) > 100


def test_qmf_is_orthonormal_and_its_gradient_is_the_synthesis():
    bank = QmfBank(8, 4)
    matrix = bank.analyse(torch.eye(96)).flatten(1)
    torch.testing.assert_close(matrix @ matrix.T, torch.eye(96))
    x, weights = torch.randn(96, requires_grad=True), torch.randn(12, 8)
    (bank.analyse(x) * weights).sum().backward()
    torch.testing.assert_close(x.grad, bank.synthesise(weights))


def test_qmf_stop_band():
    assert stop_band_attenuation(design_prototype(64, 8), 64, edge=1.1) > 60
    x = torch.cos(torch.pi * 20.5 / 64 * torch.arange(8192.0, dtype=torch.float64) + 1).float()
    power = QmfBank().analyse(x).square().sum(0)
    assert power.argmax() == 20 and torch.cat([power[:19], power[22:]]).max() < 1e-6 * power[20]


@pytest.mark.parametrize("stft", [Stft(1024, 256), Stft(240, 50), Stft(64, 32)])
@pytest.mark.parametrize("length", [1, 100, 5000])
def test_stft_round_trip(stft, length):
    x = torch.randn(2, 3, length)
    assert snr(stft.inverse(stft(x), length), x) > 100


def test_inverse_stft_of_a_changed_spectrum_is_torchs():
    spectrum = torch.randn(129, 20, dtype=torch.complex64)
    wanted = torch.istft(spectrum, 256, 64, window=torch.hann_window(256), length=1200)
    torch.testing.assert_close(Stft(256, 64).inverse(spectrum, 1200), wanted)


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


@pytest.mark.parametrize("seed", range(10))
def test_overlap_add_of_the_identity(seed):
    length, block = np.random.default_rng(seed).integers(1, 900, 2).tolist()
    x, sizes = torch.randn(2, length), []
    parts = overlap_add(x.split(block, 1), lambda c: sizes.append(c.shape[1]) or c[None], 100, 20)
    torch.testing.assert_close(torch.cat(list(parts), -1)[0], x)
    assert max(sizes) <= 150 and min(sizes) >= min(length, 70)


def test_overlap_add_has_no_seam():
    levels = iter(range(100))
    joined = torch.cat(list(overlap_add([torch.zeros(1000)], lambda c: c + next(levels), 200, 50)))
    assert joined[-1] >= 4 and joined.diff().abs().max() < 0.04


@pytest.mark.parametrize("stft", [Stft(16, 4), Stft(12, 5)])
def test_stft_and_its_gradients_are_torchs(stft):
    x = torch.randn(2, 37, dtype=torch.float64, requires_grad=True)
    hann = torch.hann_window(stft.window, dtype=torch.float64)
    options = {"window": hann, "pad_mode": "constant", "return_complex": True}
    torch.testing.assert_close(stft(x), torch.stft(x, stft.window, stft.hop, **options))
    assert torch.autograd.gradcheck(lambda x: stft.inverse(stft(x)[:, :5].square(), 37), x)
