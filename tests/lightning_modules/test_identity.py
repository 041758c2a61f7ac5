import json
from pathlib import Path

import pytest
import torch
from helpers import csv_rows, run, widened
from scipy import stats

from priorsep.metrics.blocks import Block
from priorsep.metrics.fingerprints import same_item
from priorsep.metrics.identity import identify_model
from priorsep.metrics.judging import judge_blocks
from priorsep.metrics.scoreboard import Scoreboard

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
    (tested,) = identity(folder / "test")["models"]
    exported = identify_model("model.safetensors")
    assert (tested["family"], tested["fingerprint"]) == (family, exported.fingerprint)
    assert tested["training"]["trainer"]["max_steps"] > 0 and exported.training is None
    assert "0000" in identity(folder / "test")["data"]["items"]


@pytest.mark.slow
def test_a_priors_own_test_is_machine_readable(runs):
    run("test", "--config", "contrastive/tiny", "--ckpt_path", "last")
    (folder,) = runs.glob("contrastive-tiny*/test")
    scores = json.loads((folder / "scores.json").read_text())
    losses = [float(row["loss"]) for row in csv_rows(folder / "measures.csv")]
    assert scores["kind"] == "losses" and [row["loss"] for row in scores["items"]] == losses
    assert scores["summary"]["contrastive"]["loss"] == pytest.approx(sum(losses) / len(losses))
    assert len(scores["identity"]["data"]["items"]) == len(losses)


def test_the_table_for_the_loggers_holds_numbers():
    references = torch.randn(2, 1, 400)
    methods = [{"m": references * gain} for gain in (1.1, 1.01)]
    results = [
        judge_blocks(n, "ab", [Block(references, references.sum(0), m)], 8000)
        for n, m in zip("xy", methods, strict=True)
    ]
    row = Scoreboard(results).numeric_table()[0]
    low, high = widened(stats.ttest_1samp([20, 40], 0))
    found = [row[key] for key in ("SDR low", "SDR", "SDR high", "SDR items")]
    assert found == pytest.approx([low, 30, high, 2], abs=0.01)
