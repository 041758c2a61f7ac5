import pytest
import torch
from helpers import perturb

from priorsep.errors import UserError
from priorsep.networks.bands import BandNetwork


def test_a_wide_network_gives_a_value_for_every_bin_of_its_shortest_window():
    network = BandNetwork((3, 2), [2048, 512], 256, 8, [1], wide=True)
    values, spectra = network(torch.randn(1, 4096))
    assert [tuple(value.shape) for value in values] == [(1, 3, 17, 256, 2)] * 2
    assert [spectrum.shape[2] for spectrum in spectra] == [2048 // 8, 512 // 2]


def test_an_adopted_network_computes_what_the_wide_one_does_on_the_low_bands():
    wide = perturb(BandNetwork((3, 2), [2048, 512], 256, 8, [1], wide=True))
    narrow = BandNetwork((1, 1), [1024, 256], 128, 8, [1])
    narrow.adopt(wide)
    block = wide.blocks[0]
    with torch.no_grad():  # Now the two top bands say nothing to the others.
        block.across.weight[:, 32 * 8 :] = 0
    x = torch.randn(1, 5, 34, 8)
    torch.testing.assert_close(narrow.blocks(x[:, :, :32])[:, :, :31], block(x)[:, :, :31])
    assert torch.equal(narrow.position.view(32, 8), wide.position.view(34, 8)[:32])
    assert torch.equal(narrow.inputs[3].weight, wide.inputs[3].weight)
    with pytest.raises(UserError, match="differ"):
        BandNetwork((1, 1), [2048, 512], 256, 8, [1]).adopt(wide)
