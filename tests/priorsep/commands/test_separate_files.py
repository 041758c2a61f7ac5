"""`separate` hands the input's speakers to the stems, and its stems to the report."""

from glob import glob
from pathlib import Path

import pytest
import torch
from helpers import ROOT, fails, run, write

from priorsep.audio.reading import AudioFile
from priorsep.audio.writing import write_stems

MODEL = ["--model", ROOT / "tests/stored/format-1/posterior-tiny-elbo"]


def test_stems_name_the_inputs_speakers():
    speakers = ("FL", "FR", "LFE")
    write_stems([Path("in.wav")], [0.1 * torch.randn(1, 3, 800)], 8000, None, speakers)
    run("separate", "in.wav", *MODEL, "--format", "flac")
    assert AudioFile(Path("separated/in/saw.flac")).speakers == speakers


def test_what_the_format_cannot_hold_is_refused_before_the_work(monkeypatch):
    monkeypatch.setattr(AudioFile, "blocks", lambda file: pytest.fail("the work began"))
    write("wide.wav", torch.zeros(100, 6))
    assert "cannot hold 6 channels" in fails("separate", "wide.wav", *MODEL, "--format", "mp3")


def test_the_report_lies_beside_the_stems():
    run("separate", write("in.wav"), *MODEL, "--report")
    assert sorted(glob("*", root_dir="separated/in")) == ["report.html", "saw.wav", "square.wav"]
    assert 'src="./saw.wav"' in Path("separated/in/report.html").read_text("utf-8")
    assert "--overwrite" in fails("separate", "in.wav", *MODEL, "--report", "--format", "ogg")
