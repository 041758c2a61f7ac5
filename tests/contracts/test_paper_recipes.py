"""Each paper recipe is built at full size and takes one optimiser step on a short crop."""

import json
from pathlib import Path

import miniatures
import pytest
import yaml
from helpers import recipes, run

import priorsep
from lightning_modules.command_line import program
from priorsep.models.flow import FlowPrior, FlowSettings
from priorsep.models.instglow import InstGlow, InstGlowSettings
from priorsep.models.lqvae import Lqvae, LqvaeSettings
from priorsep.models.predictor import PredictorSettings, QmfPredictor
from priorsep.models.transformer import TokenPrior, TransformerSettings
from priorsep.recipes import find_recipe, read_recipe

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


@pytest.mark.parametrize("recipe", recipes("*/paper*"))
def test_one_step(recipe, request):
    flags = ["--data.batch_size", 2, "--data.num_workers", 0, "--data.validation_items", 2]
    flags += [] if recipe.startswith("dds") else ["--data.crop_length", 512]
    if recipe == "flow/paper-noise":
        store(FlowPrior(TOYS, 14700, FlowSettings(weight_norm=True)), "runs/flow-paper")
    if recipe == "posterior/paper":
        store(FlowPrior(TOYS, 14700, FlowSettings(1, 1, 1, 4)), "runs/flow-paper")
    if recipe == "transformer/paper":
        store(Lqvae(["a", "b"], 22050, LqvaeSettings()), "runs/lqvae-paper")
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


@pytest.mark.parametrize("recipe", recipes("separate/*-paper*"))
def test_separation_protocol(recipe, request):
    """The paper's solver and scoring, with small untrained models in place of its own."""
    codec = Lqvae(["a", "b"], 22050, LqvaeSettings([8, 8], 1, 4, 4, 8, counted=8))
    for path in load(recipe)["model"]["init_args"]["models"]:
        family, *_, source = Path(path).name.split("-")
        sources = [{"vctk": "speech", "supra": "piano"}.get(source, source)]
        if family == "flow":
            model = FlowPrior(TOYS, 14700, FlowSettings(1, 1, 1, 4))
        elif family == "predictor":
            model = QmfPredictor(sources, 22050, PredictorSettings(width=8))
        elif family == "instglow":
            model = InstGlow(sources, 22050, InstGlowSettings(flows=1, layers=1, width=4))
        else:
            model = TokenPrior(
                sources, 22050, TransformerSettings(16, 1, 8, 8, 1, 8, codec.settings)
            )
            model.adopt(codec)
        store(model, path)
    flags = ["--data.test_items", 1, "--data.test_length", 15000, "--model.scoring.nmf_seconds", 1]
    flags += [] if "lqvae" in recipe else ["--model.solver.steps", 3]
    run(
        "test",
        "--config",
        recipe,
        "--trainer.default_root_dir",
        "out",
        *flags,
        *data_flags(recipe, request),
    )
    scores = json.loads(Path("out/test/scores.json").read_text())
    assert ("accompaniment" in scores["summary"]) == recipe.endswith("musdb")
    assert ("museval_sdr" in scores["overall"]) == ("instglow" in recipe or "lqvae" in recipe)
    assert scores["overall"]["mix_consistency"]["mean"] < 100  # No paper corrects the sum.


@pytest.mark.parametrize("recipe", sorted({*recipes("*/*")} - {*recipes("cluster/*")}))
def test_every_recipe_parses_with_the_cluster_overlays(recipe, capsys):
    overlays = [word for name in recipes("cluster/*") for word in ("--config", name)]
    with pytest.raises(SystemExit) as stop:
        run("fit", "--config", recipe, *overlays, "--print_config")
    printed, written = yaml.safe_load(capsys.readouterr().out), load(recipe)
    assert stop.value.code == 0 and printed["trainer"]["num_nodes"] == 2
    assert printed["data"]["class_path"] == written["data"]["class_path"]
