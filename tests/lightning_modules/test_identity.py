import json
from pathlib import Path

import pytest
from helpers import csv_rows, run

from priorsep.metrics._fingerprints import same_item
from priorsep.metrics._identity import identify_model

QUICK = ["--model.scoring.baselines", "[]", "--model.scoring.report_items", 0]


def identity(folder):
    return json.loads(Path(folder, "scores.json").read_text())["identity"]


@pytest.mark.slow
def test_scores_say_what_they_are_of(runs, capsys):
    run("test", "--config", "separate/flow-tiny", *QUICK, "--seed_everything", 7)
    run("test", "--config", "separate/predictor-tiny", *QUICK, "--data.highest_key", 30)
    flow, predictor = (identity(runs / f"separate-{x}-tiny/test") for x in ("flow", "predictor"))
    assert flow["seed"] == 7 and flow["models"][0]["training"]["seed_everything"] == 0
    assert [model["sources"] for model in predictor["models"]] == [["saw"], ["square"]]
    assert len({model["fingerprint"] for model in flow["models"] + predictor["models"]}) == 3
    assert not same_item(flow["data"]["items"]["0000"], predictor["data"]["items"]["0000"])
    row = csv_rows(runs / "separate-flow-tiny/test/scores.csv")[0]
    wanted = {"family": "flow", "seed": "7", "split": "test", "channels": "1"}
    assert wanted.items() <= row.items() and row["models"] == flow["models"][0]["name"]
    assert "(flow) on ToyData, test split, mono" in capsys.readouterr().out


@pytest.mark.slow
@pytest.mark.parametrize("family", ["posterior", "dds"])
def test_a_models_own_test_names_the_weights_of_its_export(runs, family):
    folder = runs / f"{family}-tiny"
    run("test", "--config", f"{family}/tiny", "--ckpt_path", folder / "checkpoints/best.ckpt")
    run("export", folder, "-o", "model.safetensors")
    (tested,), exported = identity(folder / "test")["models"], identify_model("model.safetensors")
    assert (tested["family"], tested["fingerprint"]) == (family, exported.fingerprint)
    assert tested["training"]["trainer"]["max_steps"] > 0 and exported.training is None
    assert "0000" in identity(folder / "test")["data"]["items"]
