import pytest
import torch

from priorsep.models.lqvae import Lqvae, LqvaeSettings


def test_the_sum_table_against_brute_force():
    codec = Lqvae(["a"], 8000, LqvaeSettings(strides=[2], blocks=1, width=4, dimension=8, codes=50))
    codes = codec.codebook.codes
    table = codec.sum_table().long()
    distances = torch.cdist((codes[:, None] + codes) / 2, codes[None])
    torch.testing.assert_close(
        distances.gather(2, table[..., None])[..., 0], distances.amin(2), atol=1e-4, rtol=0
    )
    assert torch.equal(table, table.T) and table.diagonal().tolist() == list(range(50))


@pytest.mark.parametrize("normalise", [True, False])
def test_only_a_normalising_codec_depends_on_its_level(normalise):
    settings = LqvaeSettings(
        strides=[2], blocks=1, width=4, codes=8, counted=1, normalise=normalise
    )
    codec = Lqvae(["a"], 8000, settings)
    x = torch.randn(1, 16)
    before = codec.render(codec.embed(x))
    codec.level.fill_(0.25)
    factor = 0.25 if normalise else 1
    torch.testing.assert_close(codec.render(codec.embed(factor * x)), factor * before)
