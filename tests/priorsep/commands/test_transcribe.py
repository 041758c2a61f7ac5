from pathlib import Path

import mido
import numpy as np
import soundfile
from helpers import csv_rows, fails, run, tone, write


def test_the_transcribe_command(runs):
    write("chord.flac", np.stack([tone(523, rate=44100), tone(659, rate=44100)], 1), 44100)
    write("silence.wav", np.zeros(80))
    command = [
        "transcribe",
        "chord.flac",
        "silence.wav",
        "--model",
        runs / "dds-tiny",
        "--steps",
        20,
    ]
    run(*command, "--note", "e5")
    assert any(
        message.type == "note_on" for message in mido.MidiFile("transcribed/chord/notes.mid")
    )
    assert not any(
        message.type == "note_on" for message in mido.MidiFile("transcribed/silence/notes.mid")
    )
    assert len(csv_rows(Path("transcribed/chord/activations.csv"))) == 63
    assert soundfile.info("transcribed/chord/E5.wav").duration == 1
    assert Path("transcribed/chord/piano-roll.png").read_bytes().startswith(b"\x89PNG")
    assert "--overwrite" in fails(*command)
    assert "Choose from: C5" in fails(*command, "--note", "C2")
    assert "no note dictionary" in fails("transcribe", "chord.flac", "--model", runs / "flow-tiny")
