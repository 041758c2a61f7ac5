"""Each network gives the same with its kernel as without, and the switch reaches every kernel."""

import ast
import copy

import pytest
import torch
from helpers import ROOT, perturb
from torch import nn
from torch.utils._python_dispatch import TorchDispatchMode

from priorsep.kernels import frozen_linear
from priorsep.kernels.swap import KERNELS, swap_in
from priorsep.kernels.switch import plain_pytorch
from priorsep.models import SourceModel
from priorsep.models.flow import FlowPrior, FlowSettings
from priorsep.networks.bands import Block
from priorsep.networks.decoder import Decoder
from priorsep.networks.grouped_mlp import GroupedMlp
from priorsep.networks.transformer import CausalTransformer
from priorsep.networks.wavenet import WaveNet


def gradient_too(network, shape, *others):
    x = torch.randn(shape, generator=torch.Generator().manual_seed(0), requires_grad=True)
    y = network(x, *others)
    y = y[0] if isinstance(y, tuple) else y
    return y, torch.autograd.grad(y.sin().sum(), x)[0]


@torch.no_grad()
def without_gradient(network, shape):
    x = torch.randn(shape, generator=torch.Generator().manual_seed(0))
    return network(x), x  # The input must stay as it was.


def decoded(network):
    decoder = Decoder(network, batch=2, length=2)
    decoder.push(torch.tensor([1, 2]))
    return decoder.log_probs


#: How to build each network at a size that its kernel suits, and how to run it.
CASES = {
    "wavenet": (
        lambda: WaveNet(
            inputs=2,
            outputs=4,
            width=6,
            dilations=[1, 3, 9],
            groups=2,
            conditions=3,
            resonator=True,
        ),
        lambda network: gradient_too(network, (2, 2, 2, 20), torch.eye(2, 3)),
    ),
    "folded wavenet": (
        lambda: WaveNet(inputs=8, outputs=10, width=6, dilations=[1, 1], kernel=5),
        lambda network: gradient_too(network, (2, 1, 8, 9)),
    ),
    "block": (
        lambda: Block(width=6, dilation=2, bands=5),
        lambda network: without_gradient(network, (2, 23, 5, 6)),
    ),
    "mlp": (
        lambda: GroupedMlp(groups=1, sizes=[4, 8, 6], activation=nn.SELU()),
        lambda network: gradient_too(network, (1, 1, 4, 256)),
    ),
    "transformer": (
        lambda: CausalTransformer(
            codes=9, context=4, layers=1, width=256, attention=8, heads=1, hidden=128
        ),
        decoded,
    ),
}


class Operators(TorchDispatchMode):
    def __init__(self):
        super().__init__()
        self.names = []

    def __torch_dispatch__(self, operator, types, args=(), kwargs=None):
        self.names.append(str(operator))
        return operator(*args, **kwargs or {})


def traced(use, network):
    with Operators() as operators:
        return use(network), operators.names


def both(name):
    plain = perturb(CASES[name][0](), amount=0.03).requires_grad_(False)
    fast = copy.deepcopy(plain)
    swap_in(fast)
    if isinstance(fast, WaveNet):
        fast.fold()
    return plain, fast


def test_every_kernel_has_a_case():
    assert {type(build()) for build, _ in CASES.values()} == set(KERNELS)


@pytest.mark.parametrize("name", CASES)
def test_a_kernel_agrees_with_its_network_and_the_switch_turns_it_off(name):
    use = CASES[name][1]
    plain, fast = both(name)
    wanted, plain_operators = traced(use, plain)
    found, fast_operators = traced(use, fast)
    torch.testing.assert_close(found, wanted, atol=1e-4, rtol=1e-4)
    if name == "block":
        assert "aten.bmm.default" in set(fast_operators) - set(plain_operators)
    elif name == "wavenet":
        assert "aten.convolution.default" in set(plain_operators) - set(fast_operators)
    elif torch.backends.mkldnn.is_available():
        assert "mkldnn._linear_pointwise.default" in set(fast_operators) - set(plain_operators)
    assert fast.state_dict().keys() == plain.state_dict().keys()
    with plain_pytorch():
        assert traced(use, fast)[1] == plain_operators


@pytest.mark.parametrize("name", CASES)
def test_kernels_work_without_the_private_operators(name, monkeypatch):
    monkeypatch.setattr(torch.ops, "mkldnn", None)
    monkeypatch.setattr(frozen_linear, "_has_onednn", frozen_linear._has_onednn.__wrapped__)
    use = CASES[name][1]
    plain, fast = both(name)
    torch.testing.assert_close(use(fast), use(plain), atol=1e-4, rtol=1e-4)


def test_a_block_trains_with_the_plain_code():
    plain, fast = (traced(lambda b: gradient_too(b, (2, 23, 5, 6)), b) for b in both("block"))
    torch.testing.assert_close(fast[0], plain[0], atol=0, rtol=0)
    assert fast[1] == plain[1]


def test_a_model_leaves_the_class_of_a_network_that_it_is_given():
    model = SourceModel(["a"], 8000, None)
    model.network = CASES["wavenet"][0]()
    assert type(model.network) is WaveNet


def test_a_model_gets_its_kernels_when_it_is_built():
    model = FlowPrior(["a"], 8000, FlowSettings(blocks=1, flows=1, layers=1, width=2))
    assert {type(m) for m in model.modules() if isinstance(m, WaveNet)} == {KERNELS[WaveNet]}


def test_no_network_knows_a_kernel():
    for path in (ROOT / "priorsep/networks").glob("*.py"):
        nodes = ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        modules = [node.module for node in nodes if isinstance(node, ast.ImportFrom)]
        assert not any(module.startswith("priorsep.kernels") for module in modules), path
