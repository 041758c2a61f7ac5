import pytest
from helpers import csv_rows, fails, run

TEST = ["test", "--config", "flow/tiny", "--ckpt_path", "last", "--data.test_items", 1]


@pytest.mark.slow
def test_the_diagnostics_are_at_the_levels_that_were_asked_for(runs):
    assert "probe_levels has 9" in fails(*TEST, "--model.probe_levels", "[0.5, 9]")
    run(*TEST, "--model.probe_levels", "[0.5]")
    rows = csv_rows(runs / "flow-tiny/test/diagnostics.csv")
    assert {row["prior_noise"] for row in rows if row["table"] == "cross_likelihood"} == {"0.5"}
