from concurrent.futures import ThreadPoolExecutor

import pytest
import torch

from priorsep.runtime.precision import compute_dtype
from priorsep.runtime.threads import side_by_side


@pytest.fixture
def threads():
    before = torch.get_num_threads()
    yield torch.set_num_threads
    torch.set_num_threads(before)


def test_side_by_side_shares_out_the_threads_and_keeps_the_modes(threads):
    def modes(item):
        return item, torch.get_num_threads(), torch.is_grad_enabled(), compute_dtype(torch.ones(1))

    threads(4)
    with torch.no_grad(), torch.autocast("cpu", torch.bfloat16):
        found = side_by_side(modes, "ab", torch.device("cpu"))
    assert found == [(item, 2, False, torch.bfloat16) for item in "ab"]
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(torch.get_num_threads).result() == torch.get_num_threads() == 4
