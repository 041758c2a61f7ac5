"""No failure of one file ends a batch, or leaves anything of that file behind."""

import io
import os
import sys
from pathlib import Path

import pytest
import soundfile
import torch
from helpers import ROOT, fails, run, write

from priorsep.audio.writing import write_stems
from priorsep.commands.results.inputs import audio_in
from priorsep.commands.results.job import Job
from priorsep.commands.results.running import run_job

MODEL = ROOT / "tests/stored/format-1/posterior-tiny-elbo"


def write_two_stems(file, folder):
    write_stems([folder / "a.wav", folder / "b.wav"], [torch.zeros(2, 1, 100)], 8000)


def run_batch(paths, work=write_two_stems, command="separate"):
    return run_job(Job(command, [], {}, ["a.wav", "b.wav"], False), paths, Path("out"), work)


@pytest.mark.parametrize(
    ("error", "command", "words"),
    [
        (RuntimeError("two\nlines"), "separate", "unexpected RuntimeError"),
        (AssertionError(), "separate", "unexpected AssertionError"),
        (MemoryError(), "restore", "out of memory; lower --set chunk_seconds"),
        (
            torch.OutOfMemoryError("CUDA out of memory. Tried to allocate 2.00 GiB"),
            "separate",
            "out of memory when 2.00 GiB more were needed; lower --set chunk_seconds",
        ),
    ],
)
def test_an_unforeseen_failure_gets_one_line(error, command, words, capsys):
    def work(file, folder):
        write_two_stems(file, folder)
        if file.path.stem == "bad":
            raise error

    assert run_batch([write("bad.wav"), write("good.wav")], work, command) == 1
    line, count = capsys.readouterr().err.splitlines()
    assert line.startswith(f"error: bad.wav: {words}")
    assert count == "1 of 2 files failed"
    assert os.listdir("out") == ["good"] and len(list(Path("out/good").glob("*.wav"))) == 2


def test_a_failure_in_the_second_stem_leaves_neither(monkeypatch):
    working = soundfile.SoundFile.write

    def failing(file, data):
        if b".b.wav" in os.fsencode(file.name):
            raise RuntimeError
        working(file, data)

    monkeypatch.setattr(soundfile.SoundFile, "write", failing)
    with pytest.raises(RuntimeError):
        write_two_stems(None, Path())
    assert os.listdir() == []


def test_evaluate_advises_no_flag_of_separate(monkeypatch):
    def score(*arguments):
        raise MemoryError

    monkeypatch.setattr("priorsep.commands.evaluate.score_files", score)
    write("truth/a/low.wav")
    assert "out of memory; free some" in fails("evaluate", "truth", "truth")


@pytest.mark.parametrize(
    ("record", "command"),
    [
        ("a/.priorsep.json", ["separate", "a.wav", "--model", MODEL]),
        (".priorsep-samples.json", ["sample", "--model", "speech-prior"]),
    ],
)
def test_a_record_that_is_nested_too_deeply_counts_as_none(record, command):
    write("a.wav")
    Path("out/a").mkdir(parents=True)
    Path("out", record).write_text("[" * 100_000)
    assert f"{record} is in the way" in fails(*command, "-o", "out")


def test_a_folder_in_a_stems_place_stops_all_its_stems():
    Path("out/in/a.wav").mkdir(parents=True)
    assert run_batch([write("in.wav")]) == 1
    assert os.listdir("out/in") == ["a.wav"]


def test_a_name_that_the_terminal_cannot_show_is_no_failure(monkeypatch):
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), "ascii", write_through=True))
    run("separate", write("歌.wav"), "--model", MODEL, "-o", "out")
    assert sys.stdout.buffer.getvalue().startswith(rb"\u6b4c.wav -> out")


@pytest.mark.skipif(sys.platform != "linux", reason="only its names may hold any bytes")
def test_a_name_that_is_not_unicode_is_printed_with_escapes(monkeypatch):
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), "utf-8", write_through=True))
    run("sample", "--model", "speech-prior", "--seconds", 0.05, "--count", 1, "-o", "\udce9")
    assert sys.stdout.buffer.getvalue().endswith(rb"to \udce9" + b"\n")


def test_the_files_that_are_passed_over_are_counted(capsys):
    Path("in/out").mkdir(parents=True)
    audio = ["book.M4B", "camera.MTS", "film.ac3", "memo.amr"]
    for name in [*audio, "a.jpg", "b.JPG", "list.m3u", ".DS_Store", "out/report.html"]:
        Path("in", name).touch()
    assert [path.name for path in audio_in(Path("in"), Path("in/out"))] == audio
    note = "in: passed over 3 files that are not named like audio (.jpg, .m3u)\n"
    assert capsys.readouterr().err == note
