"""A metrics.csv that a spreadsheet has saved loses no history."""

from pathlib import Path

import pytest
from helpers import csv_rows

from lightning_modules.loggers.csv import CsvLogger

PATH = Path("metrics.csv")
TEXT = "step,train/loss,lr\n9,-1.25,1e-05\n1999,0.5,\n2999,7.0,0.25\n"
WANTED = [(9, "-1.25", "1e-05"), (1999, "0.5", ""), (2000, "3.0", "")]
GERMAN = TEXT.replace(",", ";").replace(".", ",").replace("1e-05", "1,00E-05")
CLEAN = {
    "as written": TEXT.encode(),
    "byte-order mark": TEXT.encode("utf-8-sig"),
    "semicolons": TEXT.replace(",", ";").encode(),
    "decimal commas": GERMAN.encode(),
    "grouped steps": GERMAN.replace("999", ".999").encode(),
    "unicode text": TEXT.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "old mac": TEXT.replace("\n", "\r").encode(),
    "empty rows and columns": (",,,\n" + TEXT.replace("\n", ",\n,,,\n")).encode(),
    "short rows": TEXT.replace("0.5,", "0.5").encode(),
    "no final newline": TEXT.rstrip().encode(),
    "spaces and quotes": TEXT.replace(",", ", ").replace("step", '"Step"').encode(),
}
WITH_MORE = {
    "title": f"My run\n\n{TEXT}".encode(),
    "legacy title": f"Läufe\n{TEXT}".encode("cp1252"),
    "row of means": f"{TEXT}mean,2.08,\n".encode(),
    "half a row": TEXT.replace("2999,7.0,0.25\n", "29").encode(),
}


def resumed():
    logger = CsvLogger(PATH)
    logger.rewind(2000)
    logger.log_metrics({"train/loss": 3.0}, 2000)
    return [(int(row["step"]), row["train/loss"], row.get("lr")) for row in csv_rows(PATH)]


@pytest.mark.parametrize("name", CLEAN | WITH_MORE)
def test_the_rows_are_kept_and_so_is_anything_else(name):
    content = (CLEAN | WITH_MORE)[name]
    PATH.write_bytes(content)
    assert resumed() == WANTED
    copies = [path.read_bytes() for path in Path().glob("metrics-original*")]
    assert copies == ([content] if name in WITH_MORE else [])


def test_a_file_that_is_no_table_is_kept_aside():
    PATH.write_bytes(b"PK\x03\x04\xff\x00")
    assert resumed() == [(2000, "3.0", None)]
    assert Path("metrics-original.csv").read_bytes() == b"PK\x03\x04\xff\x00"


def test_notes_and_ambiguous_numbers_stay_as_they_are():
    PATH.write_text('step,train/loss,notes\n9,"1,234",warm-up ends\n')
    resumed()
    assert csv_rows(PATH)[0] == {"step": "9", "train/loss": "1,234", "notes": "warm-up ends"}


def test_a_save_in_the_middle_of_a_run():
    logger = CsvLogger(PATH)
    logger.log_metrics({"a": 0.5, "b": 1.5}, 1)
    PATH.write_text("b;step;a\n1,5;1;0,5\n")
    for step in (2, 3):
        logger.log_metrics({"a": 2.5}, step)
    rows = [(row["step"], row["a"], row["b"]) for row in csv_rows(PATH)]
    assert rows == [("1", "0.5", "1.5"), ("2", "2.5", ""), ("3", "2.5", "")]
