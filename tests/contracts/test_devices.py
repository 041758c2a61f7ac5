"""No tensor is made on a fixed or a default device.

Two checks stand in for a GPU. With the default device set to meta, a tensor made without naming
a device has no values and fails at first use. With the model on meta, one made on the CPU fails.
"""

import pytest
import torch
from helpers import TINY

import priorsep
from lightning_modules.command_line import program
from priorsep.models.protocols import Density, Sampler
from priorsep.solvers import build_solver
from priorsep.solvers.dictionary_search import Search, methods_of

SOLVERS = [
    (["flow-tiny"], {"steps": 2}),
    (["predictor-tiny-saw", "predictor-tiny-square"], {"steps": 2}),
    (["instglow-tiny"], {"steps": 2}),
    (["contrastive-tiny-saw", "contrastive-tiny-square"], {"rest": True}),
    (["posterior-tiny"], {}),
    (["posterior-tiny-elbo"], {}),
    (["transformer-tiny-saw", "transformer-tiny-square"], {"candidates": 2, "select": "rejection"}),
    (
        ["transformer-tiny-saw", "transformer-tiny-square"],
        {"search": "beam", "likelihood": "counted"},
    ),
]


@pytest.mark.slow
@pytest.mark.parametrize("recipe", TINY)
def test_losses_ignore_the_default_device(recipe, runs):
    done = program.run(["fit", "--config", recipe, "--ckpt_path", "last"])
    batch = next(iter(done.datamodule.train_dataloader()))
    with torch.device("meta"):
        loss = done.model.train().losses(batch)["loss"].mean()
        loss.backward()
    assert loss.isfinite()


@pytest.mark.slow
@pytest.mark.parametrize(("names", "settings"), SOLVERS)
def test_solvers_ignore_the_default_device(names, settings, tiny_runs):
    solver = build_solver([priorsep.load_model(tiny_runs / n).freeze() for n in names], **settings)
    separator = priorsep.Separator(solver)
    x = torch.randn(2, 900)
    wanted = separator(x, 14700)["saw"]
    with torch.device("meta"):
        assert torch.equal(separator(x, 14700)["saw"], wanted)


@pytest.mark.parametrize("name", ["dds-tiny", "dds-tiny-realnvp"])
def test_decompositions_ignore_the_default_device(name, tiny_runs):
    model = priorsep.load_model(tiny_runs / name).freeze()
    x = torch.randn(500)
    for method in methods_of(model).values():
        with torch.device("meta"):
            assert method(model, Search(2, 2))(model.features(x), [0]).activations.isfinite().all()


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    [
        "flow-tiny",
        "predictor-tiny-saw",
        "instglow-tiny",
        "transformer-tiny-saw",
        "posterior-tiny",
        "posterior-tiny-elbo",
    ],
)
def test_models_run_on_another_device(name, tiny_runs):
    model = priorsep.load_model(tiny_runs / name).to("meta")
    x = torch.empty(2, len(model.sources), 64, device="meta")
    if isinstance(model, Density):
        assert model.log_prob(x, x[:, 0, 0]).is_meta
    assert (model.sample(2, 64) if isinstance(model, Sampler) else model.separate(x[:, 0])).is_meta
