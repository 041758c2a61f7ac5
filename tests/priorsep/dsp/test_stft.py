import pytest
import torch
from helpers import snr

from priorsep.dsp.stft import Stft


@pytest.mark.parametrize(
    "stft", [Stft(window=1024, hop=256), Stft(window=240, hop=50), Stft(window=64, hop=32)]
)
@pytest.mark.parametrize("length", [1, 100, 5000])
def test_stft_round_trip(stft, length):
    x = torch.randn(2, 3, length)
    assert snr(stft.inverse(stft(x), length), x) > 100


def test_inverse_stft_of_a_changed_spectrum_is_torchs():
    spectrum = torch.randn(129, 20, dtype=torch.complex64)
    wanted = torch.istft(spectrum, 256, 64, window=torch.hann_window(256), length=1200)
    torch.testing.assert_close(Stft(window=256, hop=64).inverse(spectrum, 1200), wanted)


@pytest.mark.parametrize("stft", [Stft(window=16, hop=4), Stft(window=12, hop=5)])
def test_stft_and_its_gradients_are_torchs(stft):
    x = torch.randn(2, 37, dtype=torch.float64, requires_grad=True)
    hann = torch.hann_window(stft.window, dtype=torch.float64)
    options = {"window": hann, "pad_mode": "constant", "return_complex": True}
    torch.testing.assert_close(stft(x), torch.stft(x, stft.window, stft.hop, **options))
    assert torch.autograd.gradcheck(lambda x: stft.inverse(stft(x)[:, :5].square(), 37), x)


@pytest.mark.parametrize(("window", "hop"), [(8192, 1024), (4096, 768), (4096, 1000)])
@pytest.mark.parametrize("bins", [3, 512, 1024, 1152, 1500])
@pytest.mark.parametrize("frames", [2, 23])
def test_inverse_of_the_low_bins_alone_and_its_gradient_are_torchs(window, hop, bins, frames):
    low = torch.randn(2, bins, frames, dtype=torch.complex128, requires_grad=True)
    length = hop * frames - 7
    whole = torch.nn.functional.pad(low, (0, 0, 0, window // 2 + 1 - bins))
    hann = torch.hann_window(window, dtype=torch.float64)
    wanted = torch.istft(whole, window, hop, window=hann, length=length)
    found = Stft(window, hop).inverse(low, length)
    assert found.shape == wanted.shape and snr(found.detach(), wanted.detach()) > 110
    probe = torch.randn_like(wanted)
    gradients = [torch.autograd.grad(x, low, probe)[0] for x in (found, wanted)]
    assert snr(*map(torch.view_as_real, gradients)) > 100
