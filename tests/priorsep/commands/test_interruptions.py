"""A result is whole or absent after a kill or a full disk at any point, and beside other runs."""

import errno
import functools
import itertools
import os
import shutil
import signal
import sys
from pathlib import Path

import pytest
import safetensors.torch
import torch
from helpers import ROOT, fails, run, tone, write
from media import file_size_limit

from priorsep.commands.results.job import Job
from priorsep.commands.results.record import recorded_input
from priorsep.commands.results.running import run_job

MODEL = str(ROOT / "tests/stored/format-1/posterior-tiny-elbo")
#: The calls between which a folder's content can differ.
CHANGES = ("mkdir", "rename", "replace", "unlink", "rmdir", "fsync")
needs_fork = pytest.mark.skipif(sys.platform != "linux", reason="it forks")


def make(names, overwrite=False, path="a.wav", meanwhile=lambda: None):
    """Run a job whose files say which input and which job they are of."""

    def work(file, folder):
        for name in names:
            (folder / name).parent.mkdir(exist_ok=True)
            (folder / name).write_text(f"{path} {names}")
        meanwhile()

    job = Job("separate", [], {"names": names}, names, overwrite)
    return run_job(job, [Path(path)], Path("out"), work)


def result(names, path="a.wav"):
    return dict.fromkeys(names, f"{path} {names}")


def visible(folder="out/a"):
    files = (path for path in Path(folder).rglob("[!.]*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_text() for path in files}


def hidden():
    return sorted(str(path) for path in Path("out").rglob(".*"))


def act_at(point, action, monkeypatch):
    """Call `action` before the numbered change to the disk. The list tells whether it came."""
    count = itertools.count()
    happened = []

    def watched(call):
        def watch(*args, **options):
            if next(count) == point:
                happened.append(True)
                action()
            return call(*args, **options)

        return watch

    for name in CHANGES:
        monkeypatch.setattr(os, name, watched(getattr(os, name)))
    return happened


def in_child(function):
    if not (child := os.fork()):
        try:
            os._exit(function())
        except SystemExit as stop:
            os._exit(stop.code)
        finally:
            os._exit(99)
    return os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])


OLD = ["x.wav", "y.wav", "report-audio/x.flac"]
NEW = ["x.wav", "no_x.wav"]


def start_from(earlier):
    shutil.rmtree("out", ignore_errors=True)
    if not earlier:
        return {}
    assert make(OLD) == 0
    Path("out/a/mine.txt").write_text("mine")
    return {"mine.txt": "mine"}


def check_and_run_again(mine):
    assert visible() in ({}, result(OLD) | mine, result(NEW) | mine)
    assert make(NEW, overwrite=visible() == result(OLD) | mine) == 0
    assert visible() == result(NEW) | mine and hidden() == ["out/a/.priorsep.json"]


@needs_fork
@pytest.mark.slow
@pytest.mark.parametrize("earlier", [False, True])
def test_a_kill_at_every_point(earlier, monkeypatch):
    def killed(point):
        act_at(point, lambda: os.kill(os.getpid(), signal.SIGKILL), monkeypatch)
        return make(NEW, overwrite=True)

    write("a.wav")
    for point in itertools.count():
        mine = start_from(earlier)
        status = in_child(functools.partial(killed, point))
        check_and_run_again(mine)
        if status == 0:
            break
        assert status == -signal.SIGKILL
    assert point > 10


@pytest.mark.slow
@pytest.mark.parametrize("earlier", [False, True])
def test_a_failure_at_every_point(earlier, capsys):
    def fail():
        raise OSError(errno.ENOSPC, "No space left on device")

    write("a.wav")
    for point in itertools.count():
        mine = start_from(earlier)
        with pytest.MonkeyPatch.context() as patch:
            happened = act_at(point, fail, patch)
            status = make(NEW, overwrite=True)
        assert visible() == result(NEW) | mine or (status and "No space" in capsys.readouterr().err)
        assert visible() or not earlier
        check_and_run_again(mine)
        if not happened:
            break
    assert point > 10


@needs_fork
@pytest.mark.parametrize("name", ["SIGTERM", "SIGHUP"])
def test_a_signal_leaves_nothing(name):
    number = getattr(signal, name)
    write("a.wav")
    status = in_child(lambda: make(NEW, meanwhile=lambda: os.kill(os.getpid(), number)))
    assert status == 128 + number and os.listdir() == ["a.wav"]


@pytest.mark.parametrize("overwrite", [False, True])
def test_the_run_that_loses_a_name_takes_another(overwrite):
    def rival():
        assert make(NEW, overwrite, "B/s.wav") == 0

    write("A/s.wav")
    write("B/s.wav")
    assert make(NEW, overwrite, "A/s.wav", meanwhile=rival) == 0
    assert visible("out/s") == result(NEW, "B/s.wav") and visible("out/A/s") == result(
        NEW, "A/s.wav"
    )


def test_of_two_runs_on_one_input_the_first_to_finish_wins():
    write("a.wav")
    assert make(NEW, meanwhile=lambda: make(OLD)) == 1 and visible() == result(OLD)
    shutil.rmtree("out")
    assert make(NEW, meanwhile=lambda: make(NEW)) == 0 and os.listdir("out") == ["a"]


@pytest.mark.slow
@needs_fork
def test_processes_that_race_for_one_name_each_get_a_folder():
    paths = [str(write(f"{number}/s.wav")) for number in range(5)]
    children = []
    for path in paths:
        if not (child := os.fork()):
            try:
                os._exit(make(NEW, True, path))
            finally:
                os._exit(99)
        children.append(child)
    assert [os.waitpid(child, 0)[1] for child in children] == [0] * len(paths)
    folders = {recorded_input(folder): folder for folder in Path("out").rglob("s")}
    assert all(visible(folders[Path(path).resolve()]) == result(NEW, path) for path in paths)
    assert len(hidden()) == len(paths)


@pytest.mark.slow
@pytest.mark.parametrize(
    "command",
    [
        ["separate", "--model", MODEL, "--format", "aiff", "--report"],
        ["transcribe", "--note", "A4", "--steps", 1],
    ],
)
def test_the_commands_leave_nothing_on_a_full_disk(command):
    write("a.wav", tone(seconds=0.05))
    run(*command, "a.wav", "-o", "whole")
    sizes = sorted({path.stat().st_size for path in Path("whole").rglob("*") if path.is_file()})
    for size in (sizes[0], sizes[len(sizes) // 2], sizes[-1]):
        with file_size_limit(size - 1):
            line = fails(*command, "a.wav", "-o", "out")
        assert "disk" in line and ".priorsep" not in line and not os.path.exists("out")


def test_export_removes_what_a_killed_export_left():
    Path(".m.safetensors.0123abcd.partial").touch()
    run("export", MODEL, "-o", "m.safetensors")
    run("export", MODEL, "-o", "m.safetensors", "--overwrite")
    assert os.listdir() == ["m.safetensors"]


@pytest.mark.parametrize("name", ["m.safetensors", "m.onnx"])
def test_export_replaces_no_other_programs_model(name):
    theirs = safetensors.torch.save({"weight": torch.ones(3)})
    Path(name).write_bytes(theirs)
    assert "is in the way" in fails("export", MODEL, "-o", name, "--overwrite")
    assert Path(name).read_bytes() == theirs
