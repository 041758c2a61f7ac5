import json

import pytest
from helpers import run

from lightning_modules.scoring.notes import Comparison, NoteScorer
from priorsep.errors import UserError
from priorsep.solvers.dictionary_search import Search
from priorsep.storage import load_model


@pytest.mark.slow
def test_table_two_with_a_sweep(runs, capsys):
    flags = [
        "--model.comparison.models",
        "[runs/dds-tiny-realnvp]",
        "--model.comparison.components",
        "[1, 3]",
    ]
    run("test", "--config", "dds/tiny", "--ckpt_path", "best", *flags)
    summary = json.loads((runs / "dds-tiny/test/scores.json").read_text())["summary"]
    assert list(summary) == [
        "NMF",
        "DDS-1",
        "DDS-2, N = 1",
        "DDS-2, N = 3",
        "DDS-3, N = 1",
        "DDS-3, N = 3",
    ]
    assert all(0 < line["error"] < 1 for line in summary.values() if line is not summary["NMF"])
    assert summary["NMF"]["psa"] > 0.25 and "| PSA" in capsys.readouterr().out


@pytest.mark.parametrize(
    "settings", [{"methods": ["DDS3"]}, {"components": [0]}, {"threshold": -1}]
)
def test_a_comparison_checks_its_settings(settings):
    with pytest.raises(UserError, match=next(iter(settings))):
        Comparison(**settings)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"methods": ["DDS-3"], "models": ["runs/dds-tiny-realnvp"]}, "serves only"),
        ({"methods": ["DDS-3"], "models": ["runs/dds-tiny"]}, "two models serve"),
        (
            {"methods": ["DDS-1"], "models": ["runs/dds-tiny-realnvp"], "components": [2]},
            "needs DDS-2 or DDS-3",
        ),
    ],
)
def test_no_model_or_setting_of_a_comparison_is_ignored(runs, settings, cause):
    with pytest.raises(UserError, match=cause):
        NoteScorer(load_model("runs/dds-tiny"), None, Search(), Comparison(**settings))
