from pathlib import Path

import mido
import numpy as np
import pytest
import soundfile
from helpers import csv_rows, fails, run, tone, write
from struck_strings import SCORE, play

from priorsep import Transcriber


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
    assert "--overwrite" in fails(*command, "--threshold", 0.5)
    assert "Choose from: C5" in fails(*command, "--note", "C2")
    assert "no note dictionary" in fails("transcribe", "chord.flac", "--model", runs / "flow-tiny")


def midi_notes(path):
    now = 0
    notes = []
    for message in mido.MidiFile(path):
        now += message.time
        if message.type == "note_on":
            notes.append((now, message.note, message.velocity))
    return np.array(sorted(notes, key=lambda note: note[1]))


@pytest.mark.slow
def test_the_files_hold_what_python_returns():
    audio = play(SCORE, 22050)
    write("take.wav", audio, 22050, subtype="FLOAT")
    run("transcribe", "take.wav", "--model", "piano-notes", "--threshold", 0.6, "--note", 64)
    result = Transcriber.load(threshold=0.6)(audio, 22050, ["E4"])
    wanted = sorted([(n.onset, n.pitch, n.velocity) for n in result.notes], key=lambda n: n[1])
    np.testing.assert_allclose(midi_notes("transcribed/take/notes.mid"), wanted, atol=1e-3)
    rows = csv_rows("transcribed/take/activations.csv")
    assert float(rows[25]["seconds"]) == 0.5 and len(rows[0]) == 89
    assert [float(row["E4"]) for row in rows] == pytest.approx(result.activations[43], abs=1e-4)
    sound = soundfile.read("transcribed/take/E4.wav")[0]
    np.testing.assert_allclose(sound, result.audio[0], atol=1e-4)
    again = ["transcribe", "transcribed/take/E4.wav", "take.wav", "--model", "piano-notes"]
    assert "would replace an input" in fails(*again, "--note", "E4", "--overwrite")


@pytest.mark.slow
def test_it_needs_only_a_file_and_takes_a_finder_and_a_tuning():
    write("low.wav", play(SCORE, cents=-100), 16000)

    def pitches(*flags):
        run("transcribe", "low.wav", "--overwrite", *flags)
        return set(midi_notes("transcribed/low/notes.mid")[:, 1])

    assert {note.pitch - 1 for note in SCORE} <= pitches()
    assert {note.pitch for note in SCORE} <= pitches("--tuning", -100, "--finder", "rises")
    assert "Choose from: classifier" in fails("transcribe", "low.wav", "--finder", "peaks")
