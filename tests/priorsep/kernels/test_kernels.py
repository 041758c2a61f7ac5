import pytest
import torch
from torch import nn

from priorsep.kernels.convolution import convolve
from priorsep.kernels.fast_networks import LEAST_FRAMES, FastGroupedMlp
from priorsep.kernels.fast_wavenet import FastWaveNet
from priorsep.kernels.frozen_linear import frozen_linear
from priorsep.kernels.frozen_lstm import frozen_lstm
from priorsep.kernels.lanes import run_lanes
from priorsep.kernels.winograd import convolve_3x3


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
    x, weights = torch.randn(batch, 1, 8, time, requires_grad=True), torch.randn(batch, 1, 10, time)
    wanted = network(x)
    network.fold()
    results = [(y, torch.autograd.grad(y, x, weights)) for y in (network.folded(x), wanted)]
    torch.testing.assert_close(*results, atol=3e-5, rtol=0)


@pytest.mark.parametrize(("half", "tolerance"), [(False, 1e-5), (True, 0.03)])
def test_frozen_linear(half, tolerance):
    layer = nn.Linear(8, 5).requires_grad_(False)
    x, weights = torch.randn(8, 30).T.requires_grad_(), torch.randn(5, 30).T
    with torch.autocast("cpu", torch.bfloat16, enabled=half):
        ours = frozen_linear(x, layer.weight, layer.bias).float()
    results = [(y, torch.autograd.grad(y, x, weights)) for y in (ours, layer(x))]
    torch.testing.assert_close(*results, atol=tolerance, rtol=0)


def test_freezing_an_mlp_keeps_its_output_and_gradient():
    mlp = FastGroupedMlp(groups=1, sizes=[4, 16, 16, 6], activation=nn.LeakyReLU(inplace=True))
    for parameter in (mlp.weights[-1], *mlp.biases):
        nn.init.normal_(parameter, std=0.3)
    x = torch.randn(2, 1, 4, LEAST_FRAMES, requires_grad=True)
    weights, results = torch.randn(2, 1, 6, LEAST_FRAMES), []
    for trainable in (True, False):
        y = mlp.requires_grad_(trainable)(x)
        results.append((y, torch.autograd.grad(y, x, weights)))
    torch.testing.assert_close(*results, atol=1e-5, rtol=0)


@pytest.mark.parametrize(("half", "tolerance"), [(False, 1e-5), (True, 0.03)])
@pytest.mark.parametrize(("batch", "time"), [(1, 1), (3, 20), (2, 1001)])
def test_frozen_lstm(batch, time, half, tolerance):
    lstm = nn.LSTM(8, 16, batch_first=True).requires_grad_(False)
    x, weights = torch.randn(batch, time, 8, requires_grad=True), torch.randn(batch, time, 16)
    with torch.autocast("cpu", torch.bfloat16, enabled=half):
        ours = frozen_lstm(lstm, x)
    results = [(y, torch.autograd.grad(y[0], x, weights)) for y in (ours, lstm(x))]
    torch.testing.assert_close(*results, atol=tolerance, rtol=0)


@pytest.mark.parametrize(("forget_bias", "passes"), [(0, 1.3), (2, 2.5), (7, 3 + 7)])
def test_lanes_give_an_lstms_result_however_long_it_remembers(forget_bias, passes, monkeypatch):
    torch.manual_seed(0)
    lstm = nn.LSTM(8, 16, batch_first=True).double().requires_grad_(False)
    lstm.weight_hh_l0.mul_(0.1)
    lstm.bias_ih_l0[16:32] += forget_bias
    x, weights = torch.randn(1, 1001, 8).double().requires_grad_(), torch.randn(1, 1001, 16)
    wanted = lstm(x)[0]
    wanted = wanted.float(), torch.autograd.grad(wanted, x, weights)[0].float()
    steps = []

    def counted(step, *args):
        return run_lanes(lambda t, state: steps.append(t) or step(t, state), *args)

    monkeypatch.setattr("priorsep.kernels.frozen_lstm.run_lanes", counted)
    x = x.float()
    apart = []
    ours = frozen_lstm(lstm.float(), x, lambda: apart.append(True))[0]
    assert bool(apart) == (forget_bias == 7)
    ours = ours, torch.autograd.grad(ours, x, weights)[0]
    for found, right in zip(ours, wanted, strict=True):
        assert (found - right).norm() < 1e-5 * right.norm()
    # Both directions, in seven lanes of 143 steps. The last case has to start again in one lane.
    assert 0.5 * passes < len(steps) / (2 * 143) <= passes


def test_the_released_3x3_convolution_has_its_channels_last():
    layer = torch.nn.Conv2d(3, 5, 3, padding=1)
    x = torch.randn(2, 3, 3, 3)
    centre = torch.einsum("oirc,brci->bo", layer.weight, x) + layer.bias
    torch.testing.assert_close(convolve_3x3(layer, x)[:, 1, 1], centre)
