"""One contract for every flow."""

import copy
import math

import pytest
import torch
from helpers import perturb
from torch.autograd.functional import jacobian

import priorsep
from priorsep.kernels import plain_pytorch
from priorsep.models.dds import DdsSettings, NoteDictionary
from priorsep.models.flow import FlowPrior, FlowSettings
from priorsep.models.instglow import InstGlow, InstGlowSettings
from priorsep.networks.flow_layers import ActNorm
from priorsep.networks.mixing import LuMixing

SMALL = {"flows": 2, "layers": 2, "width": 4}
NOISY = {"noise_level": 0.1, "max_noise_level": 1.0}
#: Each flow's model, settings, sources, the shape of one input, and the size of its condition.
FLOWS = {
    "flowavenet": (
        FlowPrior,
        FlowSettings(blocks=3, weight_norm=True, activation="relu", **SMALL),
        "ab",
        (2, 1, 16),
        0,
    ),
    "gaussians": (
        FlowPrior,
        FlowSettings(blocks=3, factor_every=1, learned_gaussians=True, **SMALL),
        "ab",
        (2, 1, 16),
        0,
    ),
    "resonator": (
        FlowPrior,
        FlowSettings(blocks=3, resonator=True, first_squeeze=4, factor_every=1, **SMALL, **NOISY),
        "ab",
        (2, 1, 32),
        8,
    ),
    "frames": (
        FlowPrior,
        FlowSettings(blocks=2, bank=4, layers=2, width=4, **NOISY),
        "a",
        (1, 1, 32),
        2,
    ),
    "instglow": (
        InstGlow,
        InstGlowSettings(window=8, hop=2, dropout=0, **SMALL),
        "ab",
        (2, 8, 3),
        0,
    ),
    "glow": (
        NoteDictionary,
        DdsSettings(kind="glow", window=16, **SMALL),
        ["C4", "D4"],
        (1, 8, 3),
        0,
    ),
    "realnvp": (
        NoteDictionary,
        DdsSettings(kind="realnvp", window=16, **SMALL),
        ["C4", "D4"],
        (2, 8, 3),
        0,
    ),
}


@pytest.fixture(params=FLOWS)
def case(request):
    kind, settings, sources, shape, conditions = FLOWS[request.param]
    model = kind(list(sources), 8000, settings)
    x = torch.randn(8, *shape)
    condition = 0.1 + torch.rand(8, conditions) if conditions else None
    model.flow(x, condition)
    return perturb(model).eval(), x, condition


def test_inverse(case):
    model, x, condition = case
    z, log_det = model.flow(x, condition)
    back, same_log_det = model.flow.inverse(z, condition)
    assert z.shape == x.shape and not torch.allclose(z, x, atol=0.1)
    torch.testing.assert_close(back, x, atol=1e-4, rtol=1e-4)
    torch.testing.assert_close(same_log_det, log_det, atol=1e-3, rtol=1e-4)


@pytest.mark.slow
def test_log_determinant_and_independent_groups(case):
    model, x, condition = case
    flow = model.flow.double()
    x = x[:1].double()
    condition = None if condition is None else condition[:1].double()
    groups = x.shape[1]
    full = jacobian(lambda x: flow(x, condition)[0], x).reshape(groups, x[0, 0].numel(), groups, -1)
    for group in range(groups):
        assert flow(x, condition)[1][0, group].item() == pytest.approx(
            full[group, :, group].slogdet()[1].item()
        )
        assert not full[group, :, [g for g in range(groups) if g != group]].any()


def test_each_weight_serves_exactly_one_group(case):
    model, x, condition = case
    z, log_det = model.flow(x, condition)
    weights = list(model.parameters())
    losses = (z.square().sum((2, 3)) - log_det).sum(0)
    gradients = [torch.autograd.grad(loss, weights, retain_graph=True) for loss in losses]
    for by_group in zip(*gradients, strict=True):
        touched = torch.stack(by_group) != 0
        assert touched.any() and touched.sum(0).max() == 1


def test_save_and_load(case):
    model, x, condition = case
    priorsep.export_model(model, "flow.safetensors")
    loaded = priorsep.load_model("flow.safetensors").train()  # ActNorm must not start again.
    with plain_pytorch():  # The kernel of training rounds differently.
        assert torch.equal(loaded.flow(x, condition)[0], model.flow(x, condition)[0])
    folded = copy.deepcopy(loaded).freeze(fold=True)
    torch.testing.assert_close(folded.flow(x, condition)[0], model.flow(x, condition)[0])


def test_it_inverts_under_bfloat16(case):
    model, x, condition = case
    with torch.autocast("cpu", torch.bfloat16):
        z, log_det = model.flow(x, condition)
        back = model.flow.inverse(z, condition)[0]
    assert z.dtype == log_det.dtype == torch.float32
    assert (back - x).square().mean().sqrt() < 2e-3


def test_the_density_integrates_to_one_and_samples_follow_it():
    settings = FlowSettings(blocks=1, **SMALL, **NOISY)
    model = perturb(FlowPrior(["a"], 8000, settings), 0.15).eval()
    model.level.fill_(0.5)
    axis = torch.linspace(-6, 6, 241)
    grid = torch.cartesian_prod(axis, axis)
    with torch.no_grad():
        mass = model.log_prob(grid[:, None], torch.full((len(grid),), 0.1)).exp() * 0.05**2
        samples = model.sample(20000, 2)[:, 0]
    assert mass.sum().item() == pytest.approx(1, abs=2e-3)
    torch.testing.assert_close(samples.mean(0), (mass * grid).sum(0), atol=0.02, rtol=0)


def test_a_learned_gaussian_counts_towards_the_latents_and_not_the_log_determinant():
    settings = FlowSettings(blocks=2, factor_every=1, learned_gaussians=True, **SMALL)
    model = FlowPrior(["a"], 8000, settings).eval()  # Its blocks only reorder the samples.
    model.flow.gaussians["0"].network.end.bias.data[:] = torch.tensor([-2.0, 0.25])
    latent, log_det = model.log_prob_terms(torch.full((1, 1, 8), 0.3), torch.zeros(1))
    leaving = torch.distributions.Normal(0.25, math.exp(-2)).log_prob(torch.tensor(0.3))
    staying = torch.distributions.Normal(0, 1).log_prob(torch.tensor(0.3))
    assert latent.item() == pytest.approx(4 * float(leaving + staying), abs=0.02)
    assert log_det.item() == 0


def test_the_score_includes_the_log_determinant():
    model = (
        perturb(FlowPrior(["a"], 8000, FlowSettings(blocks=2, **SMALL, **NOISY)), 0.3)
        .double()
        .eval()
    )
    x = torch.randn(1, 1, 16).double()
    direction = torch.randn(1, 1, 16)
    level = torch.tensor([0.3]).double()
    slope = (
        model.log_prob(x + 1e-6 * direction.double(), level)
        - model.log_prob(x - 1e-6 * direction.double(), level)
    ) / 2e-6
    assert (model.score(x, level) * direction).sum().item() == pytest.approx(slope.item(), rel=1e-5)


def test_actnorm_starts_in_training_only_and_floors_the_deviation():
    layer = ActNorm(groups=1, channels=2)
    x = torch.stack([3 * torch.randn(4, 1, 500) + 1, torch.ones(4, 1, 500)], 2)
    assert torch.equal(layer.eval()(x)[0], x) and not layer.initialised
    y = layer.train()(x)[0]
    assert y[:, :, 0].std().item() == pytest.approx(1, abs=1e-3) and abs(y.mean()) < 1e-5
    assert layer.log_scale.max().item() == pytest.approx(math.log(1000))


def test_a_frozen_mixing_is_inverted_once_and_again_after_loading(monkeypatch):
    layer = LuMixing(groups=1, size=4).requires_grad_(False)
    x = torch.randn(1, 1, 4, 3)
    calls = []
    invert = torch.linalg.inv
    monkeypatch.setattr(torch.linalg, "inv", lambda m: calls.append(1) or invert(m))
    layer.inverse(x), layer.inverse(x)
    assert len(calls) == 1
    layer.load_state_dict(LuMixing(groups=1, size=4).state_dict())
    torch.testing.assert_close(layer.inverse(layer(x)[0])[0], x)
