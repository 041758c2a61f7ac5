import pytest
import torch
from helpers import snr

from priorsep.dsp.stereo import follow_stems, is_narrow
from priorsep.dsp.stft import Stft

STFT = Stft(2048, 1024)


@pytest.fixture
def stems():
    """Two white noises, which no mask could tell apart, and a silent stem."""
    return torch.randn(3, 64000) * torch.tensor([[1.0], [1.0], [0.0]])


def test_each_stem_gets_what_its_place_puts_on_the_weak_axis(stems):
    wanted = torch.stack([0.3 * stems[0], -0.2 * stems[1].roll(1), stems[2]])
    found = follow_stems(stems, wanted.sum(0), STFT)
    assert snr(found[0], wanted[0]) > 25 and snr(found[1], wanted[1]) > 25
    assert snr(found.sum(0), wanted.sum(0)) > 100
    assert found[2].abs().max() < 1e-3


def test_a_wide_stem_takes_the_diffuse_sound_from_a_centred_one(stems):
    playing = torch.arange(64000) // 16000 % 2
    stems[1] *= playing
    diffuse = 0.3 * torch.randn(64000) * playing
    assert snr(follow_stems(stems, diffuse, STFT)[1], diffuse) > 7  # By power alone: 5.


def test_a_source_at_one_side_needs_its_own_pass(stems):
    quiet = stems * torch.tensor([[1.0], [0.1], [0.0]])
    assert follow_stems(quiet, 0.2 * quiet[1], STFT) is not None
    assert follow_stems(quiet, quiet[1], STFT) is None


def test_so_does_a_sound_that_the_strong_axis_lacks(stems):
    stems[:, 32000:] = 0
    assert follow_stems(stems, 0.1 * torch.randn(64000), STFT) is None


def test_only_a_pair_with_a_weak_second_axis_is_narrow(stems):
    assert is_narrow(stems[:2] * torch.tensor([[1.0], [0.25]]))
    assert not any(map(is_narrow, (stems[:2], stems[:1], stems)))
