import pytest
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


def test_a_code_that_its_first_step_does_not_use_restarts_in_that_step():
    codebook = Codebook(size=64, dimension=2, decay=0.99)
    codebook.initialise(torch.randn(512, 2))
    vectors = torch.randn(512, 2) + 100
    indices = codebook.nearest(vectors)
    assert len(indices.unique()) < 8
    codebook.update(vectors, indices)
    unused = ~torch.isin(torch.arange(64), indices)
    assert torch.cdist(codebook.codes[unused], vectors).min(1).values.max() < 0.1


def test_a_codebook_larger_than_a_batch_is_in_use_straight_after_a_drift():
    codebook = Codebook(size=512, dimension=2, decay=0.99)
    codebook.initialise(torch.randn(128, 2))
    for step in range(100):
        vectors = torch.randn(128, 2) + 10 * step
        codebook.update(vectors, codebook.nearest(vectors))
    assert len(codebook.nearest(torch.randn(1024, 2) + 10 * step).unique()) > 128


def test_a_code_that_has_been_in_use_outlasts_a_pause():
    codebook = Codebook(size=2, dimension=1, decay=0.99)
    both = torch.tensor([[-1.0], [1.0]]).repeat(50, 1)
    codebook.initialise(both)
    for vectors in [both] * 50 + [both.abs()] * 50:
        codebook.update(vectors, codebook.nearest(vectors))
    assert codebook.codes.flatten().sort().values.tolist() == pytest.approx([-1, 1], abs=0.1)
