"""Each paper recipe is built at full size and takes one optimiser step on a short crop."""

import miniatures
import numpy as np
import pytest
import torch
import yaml
from helpers import GaussianPrior, recipes, run, snr, tone
from known_priors import Band, coarse_and_fine
from lightning.pytorch import Trainer

import priorsep
from lightning_modules.command_line import program
from lightning_modules.optimization.settings import Optimization
from priorsep import solvers
from priorsep.models.flow import FlowPrior, FlowSettings
from priorsep.models.lqvae import Lqvae, LqvaeSettings
from priorsep.recipes import find_recipe, merged, read_recipe

TOYS = ["sine", "saw", "square", "triangle"]


def load(recipe):
    return read_recipe(find_recipe(recipe))


def data_flags(recipe, request):
    kind = load(recipe)["data"]["class_path"].split(".")[1]
    if kind == "MusdbData":
        request.getfixturevalue("ffmpeg")
    if kind == "MixedData":
        return [
            "--data.roots.vctk",
            miniatures.vctk("vctk", True),
            "--data.roots.supra",
            miniatures.supra("supra"),
        ]
    makers = {
        "MusdbData": lambda root: miniatures.musdb(root, False),
        "SlakhData": miniatures.slakh,
        "VctkData": lambda root: miniatures.vctk(root, True),
        "SupraData": miniatures.supra,
        "MapsNotesData": lambda root: miniatures.maps(root, range(36, 96)),
    }
    return ["--data.root", makers[kind]("corpus")] if kind in makers else []


def store(model, path):
    priorsep.export_model(model, path)


@pytest.mark.slow
@pytest.mark.parametrize("recipe", recipes("*/paper*"))
def test_one_step(recipe, request, monkeypatch):
    monkeypatch.setattr(Trainer, "save_checkpoint", lambda *_, **__: None)  # It would be 2 GB.
    flags = ["--data.batch_size", 2, "--data.num_workers", 0, "--data.validation_items", 2]
    flags += [] if recipe.startswith("dds") else ["--data.crop_length", 512]
    if recipe == "flow/paper-noise":
        store(
            FlowPrior(TOYS, 14700, FlowSettings(weight_norm=True, learned_gaussians=True)),
            "runs/flow-paper",
        )
    if recipe == "posterior/paper":
        store(
            FlowPrior(TOYS, 14700, FlowSettings(blocks=1, flows=1, layers=1, width=4)),
            load(recipe)["model"]["init_args"]["priors"][0],
        )
    if recipe.startswith("transformer"):
        codec = Lqvae(["a", "b"], 22050, LqvaeSettings(counted=1))
        store(codec, load(recipe)["model"]["init_args"]["codec"])
        flags += ["--model.token_hours", 1e-4]
    args = [
        "fit",
        "--config",
        recipe,
        "--trainer.fast_dev_run",
        1,
        *flags,
        *data_flags(recipe, request),
    ]
    trainer = program.run(list(map(str, args))).trainer
    moments = [state["exp_avg"] for state in trainer.optimizers[0].state.values()]
    assert trainer.global_step == 1 and any(moment.any() for moment in moments)
    assert trainer.callback_metrics["val/loss"].isfinite()


def test_instglows_rate_drops_once_at_step_80_000():
    settings = Optimization(**load("instglow/paper-musdb")["model"]["init_args"]["optimization"])
    factors = [settings.factor(step, settings.steps) for step in (0, 79_999, 80_000, 500_000)]
    assert factors == [1, 1, 0.3, 0.3]


def known_problem(solver, sources):
    """Return priors for a kind of solver, and the (source, time) stems that they all but force."""
    if solver == "Langevin":
        means = torch.linspace(-0.5, 0.4, sources)
        noise = (1e-3, 1.0)
        priors = [
            GaussianPrior(f"s{i}", mean=mean, variance=1e-6, noise_range=noise)
            for i, mean in enumerate(means)
        ]
        return priors, means[:, None].expand(-1, 50)
    if solver == "LatentSearch":
        tones = torch.from_numpy(np.stack([tone(hertz, seconds=0.2) for hertz in (500, 2500)]))
        return [Band(500, peak=4.0), Band(2500, peak=4.0)], tones
    return coarse_and_fine(length=40)


@pytest.mark.slow
@pytest.mark.parametrize("recipe", recipes("separate/*-paper*"))
def test_the_papers_solver_settings_find_a_known_answer(recipe):
    """tests/priorsep/test_experiments.py runs these recipes whole."""
    chosen = load(recipe)["model"]["init_args"]["solver"]
    name, settings = chosen["class_path"].split(".")[-1], chosen["init_args"]
    weights = torch.tensor(settings.get("weights", [1.0, 1.0]))
    priors, sources = known_problem(name, len(weights))
    stems = weights[:, None] * sources
    found = solvers.build_solver(priors, name, **settings)(stems.sum(0)[None])[0]
    assert min(map(snr, found, stems)) > 15


@pytest.mark.slow
@pytest.mark.parametrize("overlay", recipes("fast/*"))
def test_a_fast_overlay_changes_how_a_recipe_trains_and_nothing_else(overlay, capsys):
    def printed(*configs):
        with pytest.raises(SystemExit):
            run("fit", *(f"--config={name}" for name in configs), "--print_config")
        return yaml.safe_load(capsys.readouterr().out)

    recipe = recipes(f"{overlay.removeprefix('fast/')}/paper*")[0]
    assert printed(recipe, overlay) == merged(printed(recipe), load(overlay))
    assert load(overlay)["model"]["init_args"].keys() <= {"optimization", "initialisation"}


OVERLAYS = {*recipes("cluster/*"), *recipes("fast/*"), *recipes("sweeps/*")}


@pytest.mark.slow
@pytest.mark.parametrize("recipe", sorted({*recipes("*/*")} - OVERLAYS))
def test_every_recipe_parses_with_the_cluster_overlays(recipe, capsys):
    overlays = [word for name in recipes("cluster/*") for word in ("--config", name)]
    with pytest.raises(SystemExit) as stop:
        run("fit", "--config", recipe, *overlays, "--print_config")
    printed, written = yaml.safe_load(capsys.readouterr().out), load(recipe)
    assert stop.value.code == 0 and printed["trainer"]["num_nodes"] == 2
    assert printed["data"]["class_path"] == written["data"]["class_path"]
