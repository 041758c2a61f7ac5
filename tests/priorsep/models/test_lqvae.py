import torch

from priorsep.models.lqvae import Lqvae, LqvaeSettings


def test_the_sum_table_against_brute_force():
    codec = Lqvae(["a"], 8000, LqvaeSettings([2], 1, 4, 8, 50))
    codes, table = codec.codebook.codes, codec.sum_table().long()
    distances = torch.cdist((codes[:, None] + codes) / 2, codes[None])
    torch.testing.assert_close(
        distances.gather(2, table[..., None])[..., 0], distances.amin(2), atol=1e-4, rtol=0
    )
    assert torch.equal(table, table.T) and table.diagonal().tolist() == list(range(50))
