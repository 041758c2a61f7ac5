"""Runs, exports, scores and output folders as releases wrote them. They must keep opening whole."""

import json
import shutil
from pathlib import Path

import pytest
from helpers import ROOT, checkpoint, csv_rows, run, same_tensors

from priorsep import load_model
from priorsep.storage import FORMAT

STORED = ROOT / "tests/stored"
FOLDERS = sorted(str(path.parent.relative_to(STORED)) for path in STORED.glob("*/*/checkpoints"))
EXPORTS = sorted(STORED.glob("format-*/*.safetensors"))


def test_every_format_is_there():
    assert {Path(name).parent.name for name in FOLDERS} >= {
        f"format-{number}" for number in range(1, FORMAT + 1)
    }


@pytest.mark.slow
@pytest.mark.parametrize("name", FOLDERS)
def test_a_run_scores_as_it_did_and_continues(name):
    shutil.copytree(STORED / name, "run")
    then = float(csv_rows("run/metrics.csv")[-1]["val/loss"])
    flags = ["--config", "run/config.yaml", "--trainer.default_root_dir", "run"]
    run("validate", *flags, "--ckpt_path", "last")
    now = float(csv_rows("run/validate-metrics.csv")[0]["val/loss"])
    assert now == pytest.approx(then, rel=2e-3, abs=2e-3)
    run("fit", *flags, "--ckpt_path", "last", "--trainer.max_steps", 21)
    assert checkpoint("run")["global_step"] == 21


@pytest.mark.parametrize("path", EXPORTS, ids=lambda path: path.stem)
def test_an_export_holds_its_runs_model(path):
    exported = load_model(path)
    stored = load_model(path.with_suffix(""))
    assert exported.settings == stored.settings
    assert same_tensors(exported.state_dict(), stored.state_dict())


@pytest.fixture
def project():
    """The working folder of somebody who trained, tested and separated with 0.3.0."""
    shutil.copytree(STORED / "release-0.3.0", ".", dirs_exist_ok=True)


def scores(path):
    items = json.loads(Path(path).read_text())["items"]
    own = [row for row in items if row.get("method") != "mixture"]
    return {(row["item"], row["source"]): row["si_sdr"] for row in own}


@pytest.mark.slow
@pytest.mark.parametrize("folder", ["separate-flow-tiny", "separate-diffusion-tiny"])
def test_a_recorded_test_gives_its_scores_again(folder, project):
    run("test", "--config", f"{folder}/test/config.yaml")
    then = scores(f"{folder}/test/scores.json")
    assert len(then) == 6
    assert scores(f"{folder}/test-2/scores.json") == pytest.approx(then, abs=0.02)


def test_stored_scores_are_compared(project, capsys):
    run("compare", "separate-flow-tiny", "separate-diffusion-tiny", "scores.json")
    table = capsys.readouterr().out
    for path in ["scores.json", *Path().glob("separate-*/test/scores.json")]:
        items = json.loads(Path(path).read_text())["items"]
        gains = [row["si_sdri"] for row in items if row.get("method") != "mixture"]
        assert f"{sum(gains) / len(gains):.2f}" in table


def test_an_output_folder_scores_as_it_did_and_is_known_as_ours(project):
    run("evaluate", "reference", "separated", "--json", "now.json")
    assert scores("now.json") == pytest.approx(scores("scores.json"), abs=0.02)
    models = ["--model", "diffusion-tiny-saw", "--model", "diffusion-tiny-square.safetensors"]
    run("separate", "mixtures/0000.wav", *models, "--steps", 2, "--format", "flac", "--overwrite")
    assert sorted(path.name for path in Path("separated/0000").glob("[!.]*")) == [
        "saw.flac",
        "square.flac",
    ]
