import pytest
import torch
from helpers import perturb
from torch import nn

from priorsep.kernels import convolution, plain_pytorch
from priorsep.kernels.convolution import FastWaveNet, convolve


@pytest.mark.slow
@pytest.mark.parametrize(("size", "dilation"), [(1, 1), (3, 1), (5, 2), (3, 7), (5, 4), (3, 50)])
def test_convolution_by_matrix_products(size, dilation):
    layer = nn.Conv1d(6, 4, size, padding="same", dilation=dilation, groups=2).double()
    x = torch.randn(2, 6, 7, dtype=torch.float64, requires_grad=True)

    def ours(x):
        return convolve(layer, x.transpose(0, 1).reshape(2, 3, 14), 2).view(4, 2, 7).transpose(0, 1)

    torch.testing.assert_close(ours(x), layer(x))
    assert torch.autograd.gradcheck(ours, x) and torch.autograd.gradgradcheck(ours, x)


def test_it_gives_pytorchs_result_and_only_trains_on_a_cpu(monkeypatch):
    network = perturb(FastWaveNet(2, 4, 6, [1, 3, 9], groups=2, conditions=3, resonator=True))
    x = torch.randn(2, 2, 2, 20, requires_grad=True)
    calls = []
    monkeypatch.setattr(convolution, "convolve", lambda *args: calls.append(1) or convolve(*args))

    def result():
        y = network(x, torch.eye(2, 3))
        return y, torch.autograd.grad(y.sin().sum(), [x, *network.parameters()])

    found = result()
    assert calls
    calls.clear()
    with plain_pytorch():
        torch.testing.assert_close(found, result(), atol=1e-4, rtol=1e-4)
    network.eval()(x, torch.eye(2, 3))
    network.train().to("meta")(x.to("meta"), torch.eye(2, 3, device="meta"))
    assert not calls
