"""Run folders and exports as each released format wrote them. They must keep opening whole."""

import shutil
from pathlib import Path

import pytest
from helpers import ROOT, checkpoint, csv_rows, run, same_tensors

from priorsep import load_model
from priorsep.storage import FORMAT

STORED = ROOT / "tests/stored"
FOLDERS = sorted(str(path.parent.relative_to(STORED)) for path in STORED.glob("*/*/run.json"))


def test_every_format_is_there():
    assert {Path(name).parent.name for name in FOLDERS} == {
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


@pytest.mark.parametrize("path", sorted(STORED.glob("*/*.safetensors")), ids=lambda path: path.stem)
def test_an_export_holds_its_runs_model(path):
    exported = load_model(path)
    stored = load_model(path.with_suffix(""))
    assert exported.settings == stored.settings
    assert same_tensors(exported.state_dict(), stored.state_dict())
