"""The figures of `published/NAME.toml` beside a run's. test_experiments.py has the papers' own."""

import json
from pathlib import Path

import pytest
from reproducing import published

from priorsep.errors import UserError
from priorsep.experiments.outcomes import Outcome
from priorsep.experiments.planning import ExperimentId, Plan
from priorsep.experiments.published import print_published
from priorsep.experiments.records import Record

FIGURES = """
format = 1
paper = "Someone (2020)"
[[tables]]
title = "table 1"
note = "SDR in dB."
measure = "sdr"
columns = [{label = "mean"}, {label = "median", statistic = "median"}]
rows = [
  {label = "bass", test = "good", source = "bass", paper = ["1.50", "1.0"]},
  {label = "b", test = "bad", paper = ["2", "3"]},
  {label = "c", test = "left out by --only", paper = ["4", "5"]},
]
"""


def compare(figures, status="failed"):
    file = Path("mine.yaml").resolve()
    file.write_text("all: {stages: [{test: a, title: good}, {test: b, title: bad}]}")
    Path("published").mkdir()
    Path("published/mine.toml").write_text(figures)
    items = [{"source": "bass", "sdr": value} for value in (1, 2, 9, None)]
    items.append({"source": "drums", "sdr": 50})
    Path("scores.json").write_text(json.dumps({"method": "A", "items": items, "baselines": {}}))
    good, bad = Plan([ExperimentId(file, "all")], {}).steps
    print_published(
        [
            Record(good, [], Outcome("done"), results=Path()),
            Record(bad, [], Outcome(status, "a reason")),
        ]
    )


@pytest.mark.parametrize("status", ["failed", "diverged", "skipped"])
def test_each_figure_is_aggregated_as_in_the_paper(status, capsys):
    compare(FIGURES, status)
    assert "| paper | this run |" in capsys.readouterr().out
    assert published() == {
        ("table 1", "bass", "mean"): ["1.50", "4.00"],
        ("table 1", "bass", "median"): ["1.0", "2.00"],
        ("table 1", "b", "mean"): ["2", status],
        ("table 1", "b", "median"): ["3", status],
    }


@pytest.mark.parametrize(
    ("old", "new"),
    [("format = 1", "format = 2"), ("source", "sauce"), ('"2", ', ""), ("note", "#"), ("]]", "]")],
)
def test_a_damaged_file_is_named(old, new):
    with pytest.raises(UserError, match=r"mine\.toml"):
        compare(FIGURES.replace(old, new))
