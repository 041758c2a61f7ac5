import pytest
import torch
from helpers import snr

from priorsep.dsp.prototype import design_prototype, stop_band_attenuation
from priorsep.dsp.qmf import QmfBank


@pytest.mark.parametrize(("channels", "overlap"), [(64, 8), (64, 1), (2, 4), (7, 3), (256, 2)])
@pytest.mark.parametrize("length", [1, 63, 64, 5001])
def test_qmf_reconstruction(channels, overlap, length):
    bank = QmfBank(channels, overlap)
    x = torch.randn(2, 3, length)
    with torch.autocast("cpu", torch.bfloat16):
        coefficients = bank.analyse(x)
        assert coefficients.shape == (2, 3, -(-length // channels), channels)
        assert snr(bank.synthesise(coefficients, length), x) > 100


def test_qmf_is_orthonormal_and_its_gradient_is_the_synthesis():
    bank = QmfBank(channels=8, overlap=4)
    matrix = bank.analyse(torch.eye(96)).flatten(1)
    torch.testing.assert_close(matrix @ matrix.T, torch.eye(96))
    x = torch.randn(96, requires_grad=True)
    weights = torch.randn(12, 8)
    (bank.analyse(x) * weights).sum().backward()
    torch.testing.assert_close(x.grad, bank.synthesise(weights))


def test_qmf_stop_band():
    assert stop_band_attenuation(design_prototype(64, 8), 64, edge=1.1) > 60
    x = torch.cos(torch.pi * 20.5 / 64 * torch.arange(8192.0, dtype=torch.float64) + 1).float()
    power = QmfBank().analyse(x).square().sum(0)
    assert power.argmax() == 20 and torch.cat([power[:19], power[22:]]).max() < 1e-6 * power[20]
