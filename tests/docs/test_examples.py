"""The manual's examples run as they are written."""

import re
import shlex
from pathlib import Path

import mido
import numpy as np
from helpers import ROOT, checkpoint, run, snr, stems_of, write
from struck_strings import SCORE, play

from priorsep.audio.reading import read_audio


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text("utf-8"), re.DOTALL)


def test_the_python_reference():
    song = np.random.default_rng(0).uniform(-0.3, 0.3, (70000, 2))
    write("song.wav", song, 44100, subtype="FLOAT")
    write("piece.wav", play(SCORE), 16000)
    exec("\n".join(blocks("docs/python.md", "python")), {})
    stems = [read_audio(Path(f"{name}.wav"))[0] for name in ("drums", "bass", "vocals", "other")]
    assert snr(sum(stems).T, song) > 80
    pitches = {message.note for message in mido.MidiFile("piece.mid") if message.type == "note_on"}
    assert {48, 64, 69} <= pitches
    assert Path("report.html").exists() and Path("vocals.safetensors").exists()


def test_the_tutorial_with_few_steps():
    shorter = {
        "fit": ["--trainer.max_steps", 3, "--data.validation_items", 2],
        "test": ["--data.test_items", 1, "--data.test_length", 2048],
        "separate": ["--steps", 3],
    }
    for line in "".join(blocks("docs/tutorial.md", "bash")).replace("\\\n", "").splitlines():
        program, *words = shlex.split(line)
        assert program == "priorsep"
        if "separate/flow-demo" in words:
            words += ["--model.solver.steps", 3, "--model.scoring.nmf_seconds", 2]
        run(*words, *shorter.get(words[0], []))
    assert checkpoint("runs/flow-demo-square")["global_step"] == 3
    Path("separated/mixture/report.html").unlink()
    assert len(stems_of("separated/mixture")) == 2
    assert Path("runs/separate-flow-demo/test/report.html").exists()
    assert Path("saw.safetensors").exists()
