"""The manual's examples run as they are written."""

import re
import shlex
from pathlib import Path

import mido
import numpy as np
import pytest
from helpers import ROOT, checkpoint, run, snr, stems_of, write
from struck_strings import SCORE, play

from priorsep.audio.reading import read_audio


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text("utf-8"), re.DOTALL)


def follow(page, **shorter):
    """Run a page's commands, each with the further flags given under its name."""
    shorter.setdefault("fit", ["--trainer.max_steps", 3, "--data.validation_items", 2])
    for line in "".join(blocks(page, "bash")).replace("\\\n", "").splitlines():
        program, *words = shlex.split(line, comments=True)
        assert program == "priorsep"
        if "separate/flow-demo" in words:
            words += ["--model.solver.steps", 3]
        if words[0] == "test" and words[2].startswith("separate/"):
            words += ["--model.scoring.nmf_seconds", 2]
        run(*words, *shorter.get(words[0], []))


def noise(seconds, seed=0):
    return np.random.default_rng(seed).uniform(-0.3, 0.3, int(16000 * seconds))


@pytest.mark.slow
def test_the_python_reference():
    song = np.random.default_rng(0).uniform(-0.3, 0.3, (70000, 2))
    write("song.wav", song, 44100, subtype="FLOAT")
    write("piece.wav", play(SCORE), 16000)
    exec("\n".join(blocks("docs/guides/python.md", "python")), {})
    stems = [read_audio(Path(f"{name}.wav"))[0] for name in ("drums", "bass", "vocals", "other")]
    assert snr(sum(stems).T, song) > 80
    pitches = {message.note for message in mido.MidiFile("piece.mid") if message.type == "note_on"}
    assert {48, 64, 69} <= pitches
    assert Path("report.html").exists() and Path("vocals.safetensors").exists()


@pytest.mark.slow
def test_the_tutorial_with_few_steps():
    follow(
        "docs/tutorials/training.md",
        test=["--data.test_items", 1, "--data.test_length", 2048],
        separate=["--steps", 3],
    )
    assert checkpoint("runs/flow-demo-square")["global_step"] == 3
    Path("separated/mixture/report.html").unlink()
    assert len(stems_of("separated/mixture")) == 2
    assert Path("runs/separate-flow-demo/test/report.html").exists()
    assert Path("saw.safetensors").exists()


@pytest.mark.slow
def test_the_tutorial_on_stems():
    write("song.mp3", noise(0.5), 16000)
    write("interviews/monday.flac", noise(0.5), 16000)
    follow("docs/tutorials/stems.md")
    expected = ["karaoke/song/no_vocals.mp3", "separated/monday/speech.wav", "rhythm/song/rest.wav"]
    assert all(Path(path).exists() for path in [*expected, "separated/song/report.html"])


@pytest.mark.slow
def test_the_guide_to_ones_own_solos():
    folders = [f"solos/{name}" for name in ("drums", "speech", "piano", "saxophone")]
    for seed, folder in enumerate([*folders, "street"]):
        write(f"{folder}/take.wav", noise(4, seed), 16000)
    write("mix.wav", noise(0.5), 16000)
    write("song.wav", noise(0.5), 16000)
    short = ["--data.crop_length", 4096, "--data.batch_size", 1, "--data.steps_per_epoch", 2]
    follow(
        "docs/guides/own-source.md",
        fit=["--trainer.max_steps", 2, "--data.validation_items", 1, *short],
        test=["--data.test_items", 1, "--data.test_length", 4096],
    )
    assert [len(stems_of(x)) for x in ("separated/song", "separated/mix")] == [2, 3]


def test_ones_own_trainer():
    names = {}
    exec("\n".join(blocks("docs/guides/extending.md", "python")), names)
    assert names["module"].model.sources == ("noise",)
    assert names["module"].global_step == 4
