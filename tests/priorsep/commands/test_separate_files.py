"""`separate` hands the input's speakers to the stems, and its stems to the report."""

from glob import glob
from pathlib import Path

import av
import pytest
import soundfile
import torch
from helpers import ROOT, fails, run, tone, write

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


def test_stems_get_the_inputs_tags_and_the_bit_rate():
    with soundfile.SoundFile("in.flac", "w", 44100, 1) as file:
        file.title = "Song"
        file.artist = "Nobody"
        file.write(tone(seconds=0.2, rate=44100))
    for text in ("96", "96k", "96000"):
        run("separate", "in.flac", *MODEL, "--format", "mp3", "--bitrate", text)
    with av.open("separated/in/saw.mp3") as stem:
        assert stem.metadata == {"title": "Song (saw)", "artist": "Nobody"}
        assert stem.streams.audio[0].bit_rate == 96000
    assert "lossless" in fails("separate", "in.flac", *MODEL, "--bitrate", 96)
    assert "Choose from" in fails("separate", "in.flac", "--format", "mp3", "--bitrate", 100)
    assert "not a bit rate" in fails("separate", "in.flac", "--bitrate", "high")
