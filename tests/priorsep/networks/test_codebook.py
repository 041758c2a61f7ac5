import torch

from priorsep.networks.codebook import Codebook


def test_moving_averages_find_clusters_and_restart_unused_codes():
    codebook, centres = (
        Codebook(size=4, dimension=2, decay=0.8),
        torch.tensor([[5.0, 0], [0, 5], [-5, 0], [0, -5]]),
    )
    codebook.initialise(centres[:1].repeat(40, 1))
    codebook.codes[1:] += 100
    codebook.sums[1:] += 1000
    for _ in range(100):
        vectors = centres.repeat(10, 1) + 0.1 * torch.randn(40, 2)
        codebook.update(vectors, codebook.nearest(vectors))
    assert codebook.codes.norm(dim=1).max() < 6 and codebook.perplexity() > 2.5
