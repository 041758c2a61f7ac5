from pathlib import Path

import mido
import pytest
import torch

from priorsep.errors import UserError
from priorsep.transcription.notes import (
    Note,
    find_notes,
    piano_roll,
    read_notes,
    to_midi,
    write_notes,
)


@pytest.mark.parametrize(
    "data",
    [
        b"\xef\xbb\xbfOnsetTime\tOffsetTime\tMidiPitch\r\n\r\n0.5\t1.25\t60\r\n\t\t\r\n",
        "OnsetTime\tOffsetTime\tMidiPitch\n0.5\t1.25\t60".encode("utf-16"),
        b'A title\n"MidiPitch";"OnsetTime";"OffsetTime"\n60;0,5;1,25\n',
        b"onsettime,offsettime,midipitch\r0.5, 1.25, 60.0\r",
    ],
)
def test_annotations_as_spreadsheets_save_them(data):
    Path("notes.txt").write_bytes(data)
    assert read_notes(Path("notes.txt")) == [Note(0.5, 1.25, 60)]


@pytest.mark.parametrize("line", ["1\t0.5\t60", "0\t1", "0\t1\tC4", "0,5,1,25,60"])
def test_a_bad_annotation_names_its_line(line):
    Path("notes.txt").write_text(f"OnsetTime\tOffsetTime\tMidiPitch\n{line}\n")
    with pytest.raises(UserError, match="line 2"):
        read_notes(Path("notes.txt"))


def test_notes_survive_the_roll_and_the_midi_file():
    notes = [Note(0.1, 0.5, 60, 100), Note(0.3, 0.9, 62, 100), Note(0.7, 0.8, 60, 100)]
    assert find_notes(piano_roll(notes, range(60, 63), 50, 50).float(), range(60, 63), 50) == notes
    to_midi(notes).save("notes.mid")
    now = 0
    onsets = []
    for message in mido.MidiFile("notes.mid"):
        now += message.time
        onsets += (
            [(round(now, 3), message.note)] * (message.type == "note_on")
            if not message.is_meta and message.type != "program_change"
            else []
        )
    assert onsets == [(0.1, 60), (0.3, 62), (0.7, 60)]
    first = mido.MidiFile("notes.mid").tracks[0][0]
    assert (first.type, first.tempo, first.time) == ("set_tempo", 500_000, 0)


def test_a_note_shorter_than_a_tick_is_released():
    messages = to_midi([Note(1.0, 1.0002, 60)]).tracks[0][-2:]
    assert [message.type for message in messages] == ["note_on", "note_off"]


def test_a_key_struck_again_is_a_new_note():
    decay = torch.linspace(1, 0.3, 10)
    assert [n.onset for n in find_notes(torch.cat([decay, decay])[None], [60], 10)] == [0, 1]


def test_a_written_annotation_keeps_its_velocities():
    notes = [Note(0.125, 0.5, 21, 1), Note(0.25, 3, 108, 127)]
    write_notes(Path("notes.txt"), notes)
    assert read_notes(Path("notes.txt")) == notes
