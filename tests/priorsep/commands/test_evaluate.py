import base64
import io
import json
import re
from pathlib import Path

import numpy as np
import pytest
import soundfile
from helpers import csv_rows, fails, run, tone, write

from priorsep.metrics.separation import FLOOR

LOW, HIGH, NOISE = tone(300, 2), tone(2000, 2), tone(1000, 2)


def item(name, estimates, references=None):
    for folder, stems in (
        ("truth", references or {"low": LOW, "high": HIGH}),
        ("guess", estimates),
    ):
        for source, audio in stems.items():
            write(Path(folder, name, f"{source}.wav"), audio, subtype="FLOAT")


def evaluate(*flags):
    run("evaluate", "truth", "guess", "--json", "scores.json", *flags)
    return json.loads(Path("scores.json").read_text())


def test_evaluate_another_tools_folder(capsys):
    item("a", {"low": LOW + 0.1 * NOISE, "high": HIGH + 0.01 * NOISE, "extra": NOISE})
    item("b", {"Low": LOW + NOISE}, {"low": LOW, "high": HIGH, "mixture": LOW + HIGH + NOISE})
    write("guess/b/high.flac", np.stack([tone(2000, 2.05, 16000)] * 2, 1), 16000)
    scores = evaluate()
    rows = {(row["item"], row["source"]): row for row in scores["items"]}
    assert len(rows) == 4 and rows["b", "high"]["si_sdr"] > 40
    assert rows["b", "low"]["si_sdri"] == pytest.approx(3.01, abs=0.01)
    assert scores["summary"]["low"]["si_sdr"]["mean"] == pytest.approx(10, abs=0.01)
    assert "Le Roux" in (printed := capsys.readouterr().out) and "95% bootstrap" in printed


def test_silence_is_counted_and_never_crashes(ffmpeg):
    item("mute", {"low": 0 * LOW, "high": HIGH + 0.1 * NOISE})
    item("rest", {"low": LOW + NOISE, "high": HIGH}, {"low": LOW, "high": 0 * HIGH})
    item("void", {"low": LOW, "high": HIGH}, {"low": 0 * LOW, "high": 0 * HIGH})
    scores = evaluate("--museval-dir", "museval", "--html", "page.html")
    low, high = scores["summary"]["low"], scores["summary"]["high"]
    assert low["silent_estimates"] == 1 and low["si_sdr"]["mean"] == pytest.approx(
        FLOOR / 2, abs=0.01
    )
    assert low["museval_sdr"]["mean"] == pytest.approx(FLOOR / 2, abs=0.01)
    assert high["silent_references"] == 2 and high["museval_sdr"]["median"] == pytest.approx(
        20, abs=0.01
    )
    frames = json.loads(Path("museval/mute.json").read_text())["targets"][0]["frames"]
    assert [frame["time"] for frame in frames] == [0, 1]  # One second at the file's own rate.


def test_a_source_that_sounds_alone_has_no_gain_to_spoil_the_mean():
    item("both", {"low": LOW, "high": HIGH})
    item("solo", {"low": LOW + 0.1 * HIGH, "high": -0.1 * HIGH}, {"low": LOW, "high": 0 * HIGH})
    low = evaluate("--html", "page.html")["summary"]["low"]
    assert (low["si_sdr"]["count"], low["si_sdri"]["count"]) == (2, 1)
    assert low["si_sdri"]["mean"] > 0


def test_items_that_cannot_be_scored_are_named_and_the_rest_scored():
    item("good", {"low": LOW, "high": HIGH})
    item("missing", {"low": LOW})
    item("short", {"low": LOW[:4000], "high": HIGH})
    message = fails("evaluate", "truth", "guess", "--json", "scores.json")
    assert "no estimate of high" in message and "lasts 0.50 s" in message
    assert {row["item"] for row in json.loads(Path("scores.json").read_text())["items"]} == {"good"}


def test_names_stay_text_and_the_page_is_self_contained():
    name = '=1+1<img src=x onerror="a">&'
    item(name, {"low": LOW + 0.1 * NOISE, "high": HIGH})
    evaluate("--html", "page.html", "--csv", "scores.csv")
    assert csv_rows(Path("scores.csv"))[0]["item"] == "'" + name
    page = Path("page.html").read_text()
    assert "<img src=x" not in page and "=1+1&lt;img" in page
    sources = re.findall(r' src="([^"]*)"', page)
    assert len(sources) == 10 and all(source.startswith("data:") for source in sources)
    audio, rate = soundfile.read(io.BytesIO(base64.b64decode(sources[1].split(",")[1])))
    assert rate == 8000 and np.corrcoef(audio, LOW + HIGH)[0, 1] > 0.9999
