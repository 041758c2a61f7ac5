import pytest
import torch

from priorsep.dsp.blockwise import BLOCK, magnitudes, masked
from priorsep.dsp.stft import Stft

CASES = [(Stft(32, 16), 3), (Stft(32, 16), 16 * BLOCK - 1), (Stft(46, 5), 5 * 2 * BLOCK + 7)]


@pytest.mark.parametrize(("stft", "length"), CASES)
def test_blocks_give_the_whole_spectrogram(stft, length):
    x = torch.randn(2, length)
    whole = stft(x)[:, 1:].abs().square().mean(0).sqrt() * 4 / stft.window
    found = magnitudes(x, stft, 30)
    torch.testing.assert_close(found[: len(whole)], whole)
    assert not found[len(whole) :].any()


@pytest.mark.parametrize(("stft", "length"), CASES)
def test_blocks_give_the_whole_masked_audio(stft, length):
    x = torch.randn(length)
    masks = torch.rand(2, 10, length // stft.hop + 1)
    spectrum = stft(torch.nn.functional.pad(x, (0, stft.hop)))
    full = torch.zeros(2, *spectrum.shape)
    full[:, 1:11] = torch.cat([masks, masks[..., -1:]], 2)
    found = masked(x, stft, lambda frames: masks[..., frames])
    torch.testing.assert_close(found, stft.inverse(full * spectrum, length))
