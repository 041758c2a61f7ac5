"""No failure of one file ends a batch, or leaves anything of that file behind."""

import io
import os
import sys
from pathlib import Path

import pytest
import soundfile
import torch
from helpers import write

from priorsep.audio.writing import write_stems
from priorsep.commands.batch import plan_outputs, run_each


def write_two_stems(path, folder):
    write_stems([folder / "a.wav", folder / "b.wav"], [torch.zeros(2, 1, 100)], 8000)


@pytest.mark.parametrize(
    ("error", "words"),
    [
        (RuntimeError("two\nlines"), "unexpected RuntimeError"),
        (MemoryError(), "out of memory"),
        (AssertionError(), "unexpected AssertionError"),
    ],
)
def test_an_unforeseen_failure_gets_one_line(error, words, monkeypatch, capsys):
    plan = plan_outputs([write("bad.wav"), write("good.wav")], Path("out"))
    working = soundfile.SoundFile.write

    def failing(file, data):
        if b"bad/.b.wav" in os.fsencode(file.name):
            raise error
        working(file, data)

    monkeypatch.setattr(soundfile.SoundFile, "write", failing)
    assert run_each(plan, write_two_stems) == 1
    line, count = capsys.readouterr().err.splitlines()
    assert line.startswith(f"error: bad.wav: {words}")
    assert count == "1 of 2 files failed"
    assert sorted(map(str, Path("out").rglob("*"))) == [
        "out/good",
        "out/good/a.wav",
        "out/good/b.wav",
    ]


def test_a_folder_in_a_stems_place_stops_all_its_stems():
    Path("out/in/a.wav").mkdir(parents=True)
    assert run_each(plan_outputs([write("in.wav")], Path("out")), write_two_stems) == 1
    assert os.listdir("out/in") == ["a.wav"]


def test_a_name_that_the_terminal_cannot_show_is_no_failure(monkeypatch):
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), "ascii", write_through=True))
    assert run_each(plan_outputs([write("歌.wav")], Path("out")), write_two_stems) == 0
    assert sys.stdout.buffer.getvalue().startswith(rb"\u6b4c.wav -> out")


def test_the_files_that_are_passed_over_are_counted(capsys):
    Path("in/out").mkdir(parents=True)
    audio = ["book.M4B", "camera.MTS", "film.ac3", "memo.amr"]
    for name in [*audio, "a.jpg", "b.JPG", "list.m3u", ".DS_Store", "out/report.html"]:
        Path("in", name).touch()
    assert [path.name for path in plan_outputs([Path("in")], Path("in/out"))] == audio
    note = "in: passed over 3 files that are not named like audio (.jpg, .m3u)\n"
    assert capsys.readouterr().err == note
