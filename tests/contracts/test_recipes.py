"""The contract of every tiny recipe, through the command line. A new family joins by its file."""

import json
import math
import shutil
from pathlib import Path

import pytest
import torch
from blank_figures import blank_figures
from helpers import TINY, checkpoint, csv_rows, fails, recipes, run, same_tensors
from probes import callback

import priorsep
from priorsep.models import FAMILIES


def folder_of(recipe, runs):
    name = recipe.replace("/", "-")
    return runs / name if (runs / name).exists() else runs / f"{name}-saw"


def test_every_trained_family_has_a_tiny_recipe():
    assert {recipe.split("/")[0] for recipe in TINY} == FAMILIES.keys() - {"nmf"}


@pytest.mark.slow
@pytest.mark.parametrize("recipe", TINY)
def test_run_folder_and_every_command(recipe, runs):
    folder = folder_of(recipe, runs)
    assert json.loads((folder / "run.json").read_text())["format"] == 1
    assert checkpoint(folder)["priorsep"]["format"] == 1
    assert checkpoint(folder, "best")["global_step"] in (10, 20)
    assert "hyper_parameters" not in checkpoint(folder)
    rows = csv_rows(folder / "metrics.csv")
    for column in ("train/loss", "val/loss", "lr", "speed/audio_seconds_per_second"):
        values = [float(row[column]) for row in rows if row[column]]
        assert len(values) >= 2 and all(map(math.isfinite, values))

    # What it was built on has moved away, and the resolved config alone describes the run.
    alone = shutil.move(folder, "alone")
    shutil.rmtree(runs)
    config = ["--config", f"{alone}/config.yaml", "--trainer.default_root_dir", alone]
    for command in ("validate", "test", "predict"):
        run(command, *config, "--ckpt_path", f"{alone}/checkpoints/last.ckpt")
    assert list(Path(alone, "test").glob("*.csv")) and list(Path(alone, "predict").glob("*/*.wav"))
    validated = csv_rows(Path(alone, "validate-metrics.csv"))[0]
    assert float(validated["val/loss"]) == pytest.approx(float(rows[-1]["val/loss"]), rel=1e-5)
    run("fit", *config, "--ckpt_path", "last", "--trainer.max_steps", 22)
    assert checkpoint(alone)["global_step"] == 22
    assert Path(alone, "config-2.yaml").exists()

    run("export", alone, "-o", "model.safetensors")
    exported, stored = (priorsep.load_model(name) for name in ("model.safetensors", alone))
    assert exported.settings == stored.settings
    assert same_tensors(exported.state_dict(), stored.state_dict())


@pytest.mark.slow
@pytest.mark.parametrize("recipe", TINY)
def test_exact_resume(recipe, runs):
    """Stopped mid-epoch, at an epoch's end and by a step limit, with and without workers."""
    fit = ["fit", "--config", recipe, "--trainer.default_root_dir", "run", "--ckpt_path", "last"]
    for step, workers in ((7, 0), (10, 2)):
        with pytest.raises(SystemExit) as stop:
            run(*fit, "--data.num_workers", workers, *callback("Signal", step=step))
        assert stop.value.code == 143 and checkpoint("run")["global_step"] == step
    run(*fit, "--trainer.max_steps", 13)
    run(*fit)
    straight = folder_of(recipe, runs)
    assert same_tensors(checkpoint("run")["state_dict"], checkpoint(straight)["state_dict"])
    last, wanted = (csv_rows(Path(f, "metrics.csv"))[-1] for f in ("run", straight))
    assert last["val/loss"] == wanted["val/loss"]


@pytest.mark.slow
def test_exact_resume_with_accumulated_gradients_and_epoch_limit():
    fit = ["fit", "--config", "flow/tiny", "--ckpt_path", "last", "--trainer.max_steps", -1]
    fit += ["--trainer.accumulate_grad_batches", 3, "--trainer.max_epochs", 3]
    run(*fit, "--trainer.default_root_dir", "straight")
    for step in (2, 4, 8):
        with pytest.raises(SystemExit):
            run(*fit, "--trainer.default_root_dir", "run", *callback("Signal", step=step))
    run(*fit, "--trainer.default_root_dir", "run")
    assert checkpoint("run")["global_step"] == 12
    assert same_tensors(checkpoint("run")["state_dict"], checkpoint("straight")["state_dict"])


@pytest.mark.slow
@pytest.mark.parametrize("recipe", TINY)
def test_bfloat16_stays_close_to_float32(recipe, runs):
    folder = folder_of(recipe, runs)
    half = ["--trainer.precision", "bf16-mixed"]
    for precision in (half, []):
        run("validate", "--config", recipe, "--ckpt_path", folder, *precision)
    low, full = (float(r["val/loss"]) for r in csv_rows(folder / "validate-metrics.csv"))
    assert low != full and low == pytest.approx(full, rel=0.02, abs=0.02)
    run("fit", "--config", recipe, "--ckpt_path", "last", "--trainer.max_steps", 23, *half)
    weights = [x for x in checkpoint(folder)["state_dict"].values() if x.is_floating_point()]
    assert all(x.dtype == torch.float32 for x in weights)
    with blank_figures():
        run("test", "--config", recipe, "--ckpt_path", "last", "--data.test_items", 1, *half)


@pytest.mark.slow
@pytest.mark.parametrize("recipe", TINY)
def test_float16_with_loss_scaling(recipe, runs):
    """Lightning turns 16-mixed into bf16 on a CPU, so the GPU's plugin is put in by hand."""
    plugin = json.dumps({"class_path": "probes.CpuFloat16"})
    flags = ["--trainer.plugins", plugin, "--trainer.max_steps", 30]
    before = checkpoint(folder_of(recipe, runs))["state_dict"]
    run("fit", "--config", recipe, "--ckpt_path", "last", "--model.optimization.steps", 99, *flags)
    after = checkpoint(folder_of(recipe, runs))
    assert after["CpuFloat16"]["scale"] > 0 and not same_tensors(before, after["state_dict"])


@pytest.mark.slow
@pytest.mark.parametrize("recipe", recipes("separate/*-tiny"))
@pytest.mark.parametrize("precision", ["32-true", "bf16-mixed"])
def test_separation_recipe(recipe, precision, runs):
    flags = [
        "--config",
        recipe,
        "--trainer.precision",
        precision,
        "--trainer.default_root_dir",
        "out",
    ]
    run("test", *flags, "--trainer.inference_mode", precision == "32-true")
    scores = json.loads(Path("out/test/scores.json").read_text())
    assert len(scores["items"]) == 6 and scores["summary"].keys() == {"saw", "square"}
    assert scores["overall"]["si_sdr"]["mean"] > -20  # test_learning.py asks for more.
    assert scores["baselines"]["mixture"]["overall"]["si_sdri"]["mean"] == pytest.approx(
        0, abs=1e-6
    )
    assert scores["baselines"]["ideal ratio mask (oracle)"]["overall"]["si_sdri"]["mean"] > 5
    assert "NMF" in scores["baselines"] and Path("out/test/report.html").exists()


@pytest.mark.slow
def test_seeded_results_repeat_and_never_overwrite(runs):
    for seed in (0, 0, 1):
        run("test", "--config", "separate/flow-tiny", "--seed_everything", seed)
    texts = [
        (runs / "separate-flow-tiny" / f / "scores.csv").read_text()
        for f in ("test", "test-2", "test-3")
    ]
    assert texts[0] == texts[1] != texts[2]
    run("predict", "--config", "separate/flow-tiny")
    stems = {path.name for path in runs.glob("separate-flow-tiny/predict/0002/*")}
    assert stems == {"mixture.wav", "saw.wav", "square.wav"}


@pytest.mark.slow
def test_a_predictor_and_a_flow_share_a_mixture(runs):
    run("fit", "--config", "flow/tiny", "--data.source", "square")
    models = "[runs/predictor-tiny-saw, runs/flow-tiny-square]"
    run("test", "--config", "separate/flow-tiny", "--model.models", models)
    scores = json.loads((runs / "separate-flow-tiny/test/scores.json").read_text())
    assert list(scores["summary"]) == ["saw", "square"]


@pytest.mark.slow
def test_an_encoder_trains_under_priors_on_spectra(runs):
    flags = ["--model.priors", "[runs/instglow-tiny]", "--trainer.default_root_dir", "run"]
    assert "single noise level" in fails("fit", "--config", "posterior/tiny-elbo", *flags)
    run("fit", "--config", "posterior/tiny-elbo", *flags, "--model.elbo.noise_level", 0)
    state = checkpoint("run")["state_dict"]
    prior = checkpoint(runs / "instglow-tiny", "best")
    assert all(
        torch.equal(state[k.replace("model.", "priors.0.")], v)
        for k, v in prior["state_dict"].items()
    )
    assert state["model.network.end.weight"].abs().max() > 0


@pytest.mark.slow
def test_noise_fine_tuning_gives_a_ladder_of_priors():
    fit = ["fit", "--config", "flow/tiny", "--model.network.max_noise_level", "null"]
    run(*fit, "--model.network.noise_level", 0, "--trainer.default_root_dir", "clean")
    for level in (0.1, 0.4):
        flags = [
            "--model.init_from",
            "clean",
            "--model.optimization.lr",
            1e-9,
            "--trainer.max_steps",
            1,
        ]
        run(
            *fit,
            "--model.network.noise_level",
            level,
            "--trainer.default_root_dir",
            f"at{level}",
            *flags,
        )
    start = checkpoint("clean", "best")["state_dict"]
    tuned = checkpoint("at0.4")["state_dict"]
    assert all(torch.allclose(start[key], tuned[key], atol=1e-6) for key in start)
    solver = priorsep.Separator.load(
        "at0.1", "at0.4", schedule="annealed", steps=4, levels=2
    ).solver
    assert [step.noise_level for step in solver.plan] == pytest.approx([0.4, 0.4, 0.1, 0.1])
    assert solver(torch.randn(1, 100)).shape == (1, 2, 100)
    wider = ["--model.network.width", 9, "--model.init_from", "clean"]
    assert "do not fit" in fails(*fit, *wider)


@pytest.mark.slow
def test_diagnostics_of_several_priors(runs):
    others = ["--model.compare_with", "[runs/predictor-tiny-square]"]
    run("test", "--config", "predictor/tiny", "--ckpt_path", "best", *others)
    folder = runs / "predictor-tiny-saw/test"
    rows = csv_rows(folder / "diagnostics.csv")
    for table in ("cross_likelihood", "added_noise", "constant", "pure_noise", "denoising_gap"):
        assert {row["prior"] for row in rows if row["table"] == table} == {"saw", "square"}
        assert (folder / f"{table}.png").read_bytes().startswith(b"\x89PNG")
    assert (folder / "nll_box_plot.png").exists()
