import pytest
import torch

from priorsep.dsp.stft import Stft
from priorsep.metrics.blocks import IDEAL_MASK, Block, evenly, joined, with_ideal_mask
from priorsep.metrics.judging import Excerpt, judge_blocks
from priorsep.metrics.separation import sdr, si_sdr
from priorsep.solvers import IdealRatioMask


def blocks_of(references, estimates, size):
    parts = zip(references.split(size, -1), estimates.split(size, -1), strict=True)
    return [Block(true, true.sum(0), {"tested": guessed}) for true, guessed in parts]


@pytest.mark.parametrize("length", [100, 1024, 1025, 3333])
def test_the_ideal_mask_in_blocks_is_that_of_the_whole(length):
    references = torch.randn(3, 2, length)
    stft = Stft(256, 64)
    found = joined(list(with_ideal_mask(blocks_of(references, references, 512), stft, 2)))
    oracle = IdealRatioMask("abc", 8000, references.transpose(0, 1), stft, 2)
    wanted = oracle(references.sum(0)).transpose(0, 1)
    torch.testing.assert_close(found.methods[IDEAL_MASK], wanted, atol=1e-4, rtol=0)


@pytest.mark.parametrize(("offset", "error"), [(0, 1), (100, 0.1), (0.5, 1e-5)])
def test_scores_in_blocks_are_torchmetrics_of_the_whole(offset, error):
    references = (
        torch.randn(2, 2, 5000) + offset * torch.randn(2, 2, 1) + torch.linspace(0, 1, 5000)
    )
    estimates = 0.7 * references + error * torch.randn_like(references) + offset
    rows = judge_blocks("item", "ab", blocks_of(references, estimates, 700), 8000).rows
    before = si_sdr(references.sum(0), references)
    wanted = {
        "si_sdr": si_sdr(estimates, references),
        "si_sdri": si_sdr(estimates, references) - before,
        "sdr": sdr(estimates, references),
        "mix_consistency": sdr(estimates.sum(0), references.sum(0)).expand(2),
    }
    for measure, values in wanted.items():
        assert [row[measure] for row in rows] == pytest.approx(values.tolist(), abs=1e-3)


def test_even_blocks_lose_no_sample():
    pieces = torch.arange(50).split([3, 0, 5, 24, 1, 17])
    assert [x.tolist() for x in evenly(pieces, 8)] == [
        x.tolist() for x in torch.arange(50).split(8)
    ]


def test_the_page_shows_the_middle_of_a_long_item():
    references = torch.randn(2, 1, 30_000)
    excerpt = Excerpt(30_000, 1000)
    result = judge_blocks("x", "ab", excerpt.watch(blocks_of(references, references, 4096)), 1000)
    assert "10.0 to 20.0 s" in excerpt.section(result)
