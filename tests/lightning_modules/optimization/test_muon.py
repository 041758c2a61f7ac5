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


def test_a_step_follows_the_formula_and_the_scalers_word():
    start, first, second = torch.randn(3, 16, 24)
    weight = nn.Parameter(start.clone())
    optimizer = Muon([weight], 0.1, weight_decay=0.5, fused=True)
    for gradient, skip in ((first, 0.0), (first * torch.nan, 1.0), (second, 0.0)):
        weight.grad = 8 * gradient
        optimizer.found_inf = torch.tensor(skip)
        optimizer.grad_scale = torch.tensor(8.0)
        optimizer.step()
    wanted = start
    momentum = 0
    for gradient in (first, second):
        momentum = 0.95 * momentum + 0.05 * gradient
        update = orthogonalise((0.05 * gradient + 0.95 * momentum)[None])[0]
        wanted = 0.95 * wanted - 0.2 * 0.1 * 24**0.5 * update
    torch.testing.assert_close(optimizer.state[weight]["momentum"], momentum)
    torch.testing.assert_close(weight.data, wanted, atol=3e-3, rtol=0)


def test_step_hooks_fire_once():
    weights = [nn.Parameter(torch.ones(shape)) for shape in ((16, 16), (3,))]
    torch.optim.AdamW(weights)  # The first of its kind wraps the class's `step` in the hooks.
    optimizer = Muon(weights)
    calls = []
    optimizer.register_step_pre_hook(lambda *_: calls.append("before"))
    optimizer.register_step_post_hook(lambda *_: calls.append("after"))
    sum(weight.sum() for weight in weights).backward()
    optimizer.step()
    assert calls == ["before", "after"] and all((weight < 1).all() for weight in weights)
