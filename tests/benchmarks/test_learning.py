"""The learning curves: how they are measured, and that the page shows the recorded ones."""

from pathlib import Path

import learning
import learning_report
import pytest
from helpers import ROOT, csv_rows

from priorsep.report.tables import markdown_table

SMALL = [
    "--model.network={blocks: 2, flows: 1, layers: 1, width: 4}",
    "--data.crop_length=64",
    "--trainer.max_steps=4",
    "--trainer.log_every_n_steps=1",
]


def test_the_baseline_keeps_the_papers_schedule_and_scoring_leaves_training_alone():
    def curve(folder, every):
        flags = [*SMALL, f"--trainer.callbacks.every={every}"]
        return learning.train("flow/paper", Path("data"), Path(folder), flags)

    often = curve("often", 1)
    seldom = curve("seldom", 4)
    assert [row["step"] for row in seldom] == [1, 1, 4, 4]
    assert [row["loss"] for row in seldom[-2:]] == [row["loss"] for row in often[-2:]]
    assert seldom[-1]["loss"] != seldom[-2]["loss"]  # The two held-out sets differ.
    rates = [float(row["lr"]) for row in csv_rows("seldom/flow-paper/metrics.csv") if row["lr"]]
    assert rates == pytest.approx([1e-4] * 4)


def test_the_time_to_reach_the_papers_lowest_loss():
    def record(name, *losses):
        rows = [
            {"run": name, "split": "test", "step": step, "seconds": 10 * step, "loss": loss}
            for step, loss in enumerate(losses, 1)
        ]
        learning.record(Path("curves.csv"), rows)
        return learning_report.times(learning_report.read_curves(Path("curves.csv")))

    assert not record("flow/paper", 5, 4, 3, 0, 1)
    assert record("flow/paper+fast", 5, 0.5)[0]["Overlay"] == "not reached"
    assert record("flow/paper+fast", 5, 0.5, -1)[0]["Share of the time"] == 0.75


def test_the_page_has_the_tables_of_the_recorded_curves():
    curves = learning_report.read_curves(learning_report.RECORDED)
    page = (ROOT / "docs/learning-curves.md").read_text("utf-8")
    assert list(curves) == learning.NAMES
    assert markdown_table(learning_report.losses(curves)) in page
    assert markdown_table(learning_report.times(curves)) in page
