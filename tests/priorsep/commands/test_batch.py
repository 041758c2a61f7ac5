import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import soundfile
from helpers import ROOT, fails, run, snr, stems_of, tone, write


@pytest.fixture(scope="module")
def model(tiny_runs):
    return ["--model", tiny_runs / "posterior-tiny"]


def test_bad_files_are_named_and_the_rest_are_done(model, caplog):
    write("in/good.wav")
    write("in/nan.wav", np.float32([0, np.nan] * 99), subtype="FLOAT")
    write("in/no samples.wav", np.zeros(0))
    write("in/slow.wav", rate=500)
    Path("in/empty.wav").touch()
    Path("in/text.mp3").write_text("#EXTM3U\ngood.wav\n")
    Path("in/._good.wav").write_text("resource fork")
    noise = np.random.default_rng(0).uniform(-0.5, 0.5, 80000)
    cut = write("in/cut.flac", noise)
    os.truncate(cut, cut.stat().st_size // 2)
    lines = fails("separate", "in", "nowhere.wav", *model).splitlines()
    causes = {
        "nan.wav": "NaN",
        "no samples.wav": "no samples",
        "slow.wav": "500 Hz",
        "empty.wav": "empty",
    }
    causes |= {"text.mp3": "not audio", "nowhere.wav": "no such file"}
    for name, cause in causes.items():
        assert any(name in line and cause in line.split(name)[1] for line in lines), name
    assert len(lines) == len(causes) + 1 and sorted(os.listdir("separated")) == ["cut", "good"]
    assert "cut.flac: it is truncated" in caplog.text


@pytest.mark.parametrize("command", [["separate"], ["evaluate", "references"]])
def test_a_header_past_the_limit_is_refused_before_pytorch_loads(command):
    data = bytearray(write("long.wav", subtype="PCM_U8").read_bytes())
    data[40:44] = (101 * 3600 * 8000).to_bytes(4, "little")
    Path("long.wav").write_bytes(data)
    script = "import sys, priorsep_cli; print(priorsep_cli.main(), 'torch' in sys.modules)"
    words = [sys.executable, "-c", script, *command, Path.cwd()]
    done = subprocess.run(words, cwd=ROOT, capture_output=True, text=True)
    assert done.stdout == "1 False\n" and "more than 100 hours" in done.stderr


def test_stems_match_the_input_and_names_do_not_collide(model):
    audio = np.stack([tone(300, 1, 44100), tone(9000, 1, 44100)], 1)
    for path in ("in/a/take.wav", "in/b/take.flac", "in/take-2.wav"):
        write(path, audio, 44100)
    run("separate", "in", *model, "-o", "in/out")
    assert sorted(os.listdir("in/out")) == ["a", "b", "take-2"]
    (saw, rate), (square, _) = stems_of("in/out/a/take")
    assert rate == 44100 and snr((saw + square).T, audio) > 60
    assert soundfile.info("in/out/a/take/saw.wav").subtype == "FLOAT"
    assert fails("separate", "in", *model, "-o", "in/out", "--seed", 1).count("--overwrite") == 3
    run("separate", "in", *model, "-o", "in/out", "--overwrite")
    assert len(os.listdir("in/out")) == 3


def test_an_input_is_never_overwritten(model):
    write("saw/saw.wav")
    assert "replace an input" in fails("separate", "saw/saw.wav", *model, "-o", ".", "--overwrite")


def test_integer_formats_share_one_gain(model):
    write("loud.wav", 10 * tone(), subtype="FLOAT")
    run("separate", "loud.wav", *model, "--format", "flac", "--bit-depth", 16)
    (saw, _), (square, _) = stems_of("separated/loud")
    assert 0.99 < max(saw.abs().max(), square.abs().max()) < 1
    assert np.corrcoef((saw + square)[0], tone())[0, 1] > 0.99999
    assert "Choose from: 24, 16" in fails(
        "separate", "loud.wav", *model, "--format", "flac", "--bit-depth", 32
    )
