import pytest
import torch
from torch import nn

from lightning_modules.optimization.muon import Muon, orthogonalise


@pytest.mark.parametrize("shape", [(20, 60), (60, 20)])
def test_orthogonalising_approaches_the_polar_factor(shape):
    matrices = torch.randn(3, *shape) * torch.tensor([1e-6, 1, 1e3])[:, None, None]
    u, _, vh = torch.linalg.svd(matrices, full_matrices=False)
    assert torch.linalg.matrix_norm(orthogonalise(matrices) - u @ vh, 2).max() < 0.4


def test_muon_is_adamw_for_vectors_and_solves_least_squares():
    matrix, vector, twin = (nn.Parameter(torch.zeros(s)) for s in ((16, 8, 3), (5,), (5,)))
    goal = 0.3 * torch.randn(16, 8, 3)
    optimizers = Muon([matrix, vector], 0.02, weight_decay=0), torch.optim.AdamW([twin], 0.02)
    optimizers[1].param_groups[0]["weight_decay"] = 0
    for _ in range(200):
        sum(x.square().sum() for x in (matrix - goal, vector - 1, twin - 1)).backward()
        for optimizer in optimizers:
            optimizer.step()
            optimizer.zero_grad()
    assert "momentum" in optimizers[0].state[matrix] and (matrix - goal).std() < 0.03
    torch.testing.assert_close(vector, twin)
