import numpy as np
import pytest
import torch

from priorsep.audio.chunking import overlap_add


@pytest.mark.parametrize("seed", range(10))
def test_overlap_add_of_the_identity(seed):
    length, block = np.random.default_rng(seed).integers(1, 900, 2).tolist()
    x = torch.randn(2, length)
    sizes = []
    parts = overlap_add(x.split(block, 1), lambda c: sizes.append(c.shape[1]) or c[None], 100, 20)
    torch.testing.assert_close(torch.cat(list(parts), -1)[0], x)
    assert max(sizes) <= 150 and min(sizes) >= min(length, 70)


def test_overlap_add_has_no_seam():
    levels = iter(range(100))
    joined = torch.cat(list(overlap_add([torch.zeros(1000)], lambda c: c + next(levels), 200, 50)))
    assert joined[-1] >= 4 and joined.diff().abs().max() < 0.04
