import pytest
import torch
from torch import nn

from priorsep.kernels.band_block import _convolved
from priorsep.kernels.convolution import convolve
from priorsep.kernels.fast_networks import LEAST_FRAMES, FastGroupedMlp
from priorsep.kernels.fast_wavenet import FastWaveNet
from priorsep.kernels.frozen_linear import frozen_linear


@pytest.mark.slow
@pytest.mark.parametrize(("size", "dilation"), [(1, 1), (3, 1), (5, 2), (3, 7), (5, 4), (3, 50)])
def test_convolution_by_matrix_products(size, dilation):
    layer = nn.Conv1d(6, 4, size, padding="same", dilation=dilation, groups=2).double()
    x = torch.randn(2, 6, 7, dtype=torch.float64, requires_grad=True)

    def ours(x):
        return convolve(layer, x.transpose(0, 1).reshape(2, 3, 14), 2).view(4, 2, 7).transpose(0, 1)

    torch.testing.assert_close(ours(x), layer(x))
    assert torch.autograd.gradcheck(ours, x) and torch.autograd.gradgradcheck(ours, x)


@pytest.mark.parametrize(("batch", "time", "layers"), [(1, 1, 1), (1, 4, 2), (3, 7, 4), (1, 50, 3)])
def test_a_folded_wavenet_gives_the_same_output_and_gradient(batch, time, layers):
    network = FastWaveNet(
        inputs=8, outputs=10, width=6, dilations=[1] * layers, kernel=5
    ).requires_grad_(False)
    for parameter in network.end.parameters():
        parameter.normal_()
    x = torch.randn(batch, 1, 8, time, requires_grad=True)
    weights = torch.randn(batch, 1, 10, time)
    wanted = network(x)
    network.fold()
    results = [(y, torch.autograd.grad(y, x, weights)) for y in (network.folded(x), wanted)]
    torch.testing.assert_close(*results, atol=3e-5, rtol=0)


@pytest.mark.parametrize(
    ("batch", "frames", "bands", "dilation"),
    [(1, 1, 1, 1), (1, 12, 4, 1), (3, 95, 34, 16), (2, 31, 3, 3)],
)
@torch.no_grad()
def test_the_band_convolution_is_pytorchs(batch, frames, bands, dilation):
    layer = nn.Conv2d(5, 5, 3, padding=(dilation, 1), dilation=(dilation, 1), bias=False)
    x = torch.randn(batch, 5, frames, bands)
    ours = _convolved(x.movedim(1, 3), layer.weight, dilation).movedim(3, 1)
    assert (ours - layer(x)).norm() < 1e-5 * layer(x).norm()


@pytest.mark.parametrize(("half", "tolerance"), [(False, 1e-5), (True, 0.03)])
def test_frozen_linear(half, tolerance):
    layer = nn.Linear(8, 5).requires_grad_(False)
    x = torch.randn(8, 30).T.requires_grad_()
    weights = torch.randn(5, 30).T
    with torch.autocast("cpu", torch.bfloat16, enabled=half):
        ours = frozen_linear(x, layer.weight, layer.bias).float()
    results = [(y, torch.autograd.grad(y, x, weights)) for y in (ours, layer(x))]
    torch.testing.assert_close(*results, atol=tolerance, rtol=0)


def test_freezing_an_mlp_keeps_its_output_and_gradient():
    mlp = FastGroupedMlp(groups=1, sizes=[4, 16, 16, 6], activation=nn.LeakyReLU(inplace=True))
    for parameter in (mlp.weights[-1], *mlp.biases):
        nn.init.normal_(parameter, std=0.3)
    x = torch.randn(2, 1, 4, LEAST_FRAMES, requires_grad=True)
    weights = torch.randn(2, 1, 6, LEAST_FRAMES)
    results = []
    for trainable in (True, False):
        y = mlp.requires_grad_(trainable)(x)
        results.append((y, torch.autograd.grad(y, x, weights)))
    torch.testing.assert_close(*results, atol=1e-5, rtol=0)
