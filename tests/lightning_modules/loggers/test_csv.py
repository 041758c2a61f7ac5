"""A resume continues metrics.csv, and keeps one that another program has saved."""

from pathlib import Path

import pytest
from helpers import ROOT, csv_rows

from lightning_modules.loggers.csv import CsvLogger, read_history

PATH = Path("metrics.csv")
TEXT = "step,train/loss,lr\r\n9,-1.25,1e-05\r\n1999,nan,\r\n2999,7.0,0.25\r\n"
WANTED = [(9, "-1.25", "1e-05"), (1999, "nan", ""), (2000, "3.0", "")]
CHANGED = {
    "byte-order mark": TEXT.encode("utf-8-sig"),
    "decimal commas": TEXT.replace(",", ";").replace(".", ",").encode(),
    "unicode text": TEXT.replace(",", "\t").encode("utf-16"),
    "rounded": TEXT.replace("7.0", "7").encode(),
    "legacy title": f"Läufe\r\n{TEXT}".encode("cp1252"),
    "row of means": f"{TEXT}mean,2.08,\r\n".encode(),
    "more cells": f"{TEXT}1,2,3,4\r\n".encode(),
    "no table": b"PK\x03\x04\xff\x00",
}


def resumed():
    logger = CsvLogger(PATH)
    logger.rewind(2000)
    logger.log_metrics({"train/loss": 3.0}, 2000)
    return [(int(row["step"]), row["train/loss"], row.get("lr")) for row in csv_rows(PATH)]


@pytest.mark.parametrize("half_row", ["", "30"])
def test_our_own_rows_go_on(half_row):
    PATH.write_bytes((TEXT + half_row).encode())
    assert resumed() == WANTED and Path("metrics-original.csv").exists() == bool(half_row)


@pytest.mark.parametrize("name", CHANGED)
def test_a_changed_file_is_kept_under_another_name(name, caplog):
    Path("metrics-original.csv").write_text("an earlier one")
    PATH.write_bytes(CHANGED[name])
    assert resumed() == [(2000, "3.0", None)] and "metrics-original-2.csv" in caplog.text
    assert Path("metrics-original-2.csv").read_bytes() == CHANGED[name]


def test_a_save_in_the_middle_of_a_run():
    logger = CsvLogger(PATH)
    logger.log_metrics({"a": 0.5, "b": 1.5}, 1)
    PATH.write_text("b;step;a\n1,5;1;0,5\n")
    for step in (2, 3):
        logger.log_metrics({"a": 2.5}, step)
    assert csv_rows(PATH) == [{"step": "2", "a": "2.5"}, {"step": "3", "a": "2.5"}]
    assert Path("metrics-original.csv").read_text() == "b;step;a\n1,5;1;0,5\n"


def test_the_files_of_earlier_releases_are_ours():
    for stored in (ROOT / "tests/stored").rglob("metrics.csv"):
        PATH.write_bytes(stored.read_bytes())
        assert len(read_history(PATH)) == len(csv_rows(stored)) and PATH.exists()
