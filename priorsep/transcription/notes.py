"""Notes, as annotations, MIDI files and piano rolls."""

import math
import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import mido
import torch
from torch import Tensor

from priorsep.errors import UserError
from priorsep.files import read_text, write_text

COLUMNS = ("onsettime", "offsettime", "midipitch")
DEFAULT_VELOCITY = 64
NAMES = ("C", "C#", "D", "D#", "E", "F", "F#", "G", "G#", "A", "A#", "B")


class Note(NamedTuple):
    """Onset and offset in seconds; pitch and velocity as in MIDI (60 is middle C)."""

    onset: float
    offset: float
    pitch: int
    velocity: int = DEFAULT_VELOCITY


def note_name(pitch: int) -> str:
    """Name a MIDI pitch: 60 is C4."""
    return f"{NAMES[pitch % 12]}{pitch // 12 - 1}"


def pitch_of(name: str) -> int:
    """Return the MIDI pitch of a name such as `C#4`, or of a number such as `61`."""
    for pitch in range(128):
        if name.upper() in (note_name(pitch), str(pitch)):
            return pitch
    raise UserError(f"'{name}' is not a note; write it like C4, F#3 or 60")


def _fields(line: str) -> list[str]:
    """Split at tabs or semicolons, where a comma is a decimal mark; else at commas or spaces."""
    fields = re.split(r"[\t;]", line) if re.search(r"[\t;]", line) else re.split(r"[, ]", line)
    cleaned = [field.strip().strip('"').strip().replace(",", ".") for field in fields]
    return [field for field in cleaned if field]


def _velocity(fields: list[str], column: list[int]) -> int:
    """Return the velocity in the optional column if it is a MIDI velocity, else the default."""
    text = fields[column[0]] if column and column[0] < len(fields) else ""
    return int(text) if text.isdecimal() and 1 <= int(text) <= 127 else DEFAULT_VELOCITY


def read_notes(path: Path) -> list[Note]:
    """Read a MAPS annotation: the columns OnsetTime, OffsetTime and MidiPitch, in any order.

    A column Velocity is read if there is one.
    """
    order = None
    notes = []
    for number, line in enumerate(read_text(path).split("\n"), 1):
        fields = [field.lower() for field in _fields(line)]
        if set(COLUMNS) <= set(fields):
            order = [fields.index(name) for name in (*COLUMNS, "velocity") if name in fields]
            width = len(fields)
        elif fields and order is not None:
            try:
                onset, offset, pitch = (float(fields[index]) for index in order[:3])
                valid = 0 <= onset <= offset < math.inf and pitch in range(128)
            except (ValueError, IndexError):
                valid = False
            if not valid or len(fields) > width:
                raise UserError(
                    f"{path}: line {number} is {line.strip()[:60]!r}; write onset and offset in "
                    "seconds and a MIDI pitch"
                )
            notes.append(Note(onset, offset, int(pitch), _velocity(fields, order[3:])))
    if order is None:
        raise UserError(f"{path}: no header; start it with OnsetTime, OffsetTime and MidiPitch")
    return notes


def write_notes(path: Path, notes: Sequence[Note]) -> None:
    """Write an annotation that `read_notes` reads."""
    lines = [f"{on:.4f}\t{off:.4f}\t{pitch}\t{velocity}" for on, off, pitch, velocity in notes]
    write_text(path, "\n".join(["OnsetTime\tOffsetTime\tMidiPitch\tVelocity", *lines, ""]))


def to_midi(notes: Sequence[Note], program: int = 0) -> mido.MidiFile:
    """Return a one-track file at 120 beats a minute, in ticks of 1 ms. Program 0 is the piano."""
    events = []
    for note in notes:
        start = round(1000 * note.onset)
        stop = max(round(1000 * note.offset), start + 1)  # Or the key would never be released.
        events += [(start, max(1, note.velocity), note.pitch), (stop, 0, note.pitch)]
    track = mido.MidiTrack()
    track.append(mido.MetaMessage("set_tempo", tempo=mido.bpm2tempo(120)))
    track.append(mido.MetaMessage("time_signature", numerator=4, denominator=4))
    track.append(mido.Message("program_change", program=program))
    now = 0
    for tick, velocity, pitch in sorted(events):  # At one tick, releases come first.
        kind = "note_on" if velocity else "note_off"
        track.append(mido.Message(kind, note=pitch, velocity=velocity, time=tick - now))
        now = tick
    return mido.MidiFile(ticks_per_beat=500, tracks=[track])


def piano_roll(
    notes: Sequence[Note], pitches: Sequence[int], frames: int, frame_rate: float
) -> Tensor:
    """Return boolean (pitch, frame): whether the note sounds at the time frame/`frame_rate`."""
    roll = torch.zeros(len(pitches), frames, dtype=torch.bool)
    for note in notes:
        if note.pitch in pitches:
            first, stop = (max(0, math.ceil(time * frame_rate - 1e-6)) for time in note[:2])
            roll[pitches.index(note.pitch), first:stop] = True
    return roll


def find_notes(
    activations: Tensor,
    pitches: Sequence[int],
    frame_rate: float,
    threshold: float = 0.2,
    shortest: float = 0.06,
) -> list[Note]:
    """Turn (pitch, frame) activations into notes.

    A note starts where its activation passes `threshold` times the level of a loud note, and lasts
    until it falls under half of that. It starts again if it more than doubles from a dip. Notes
    under `shortest` seconds are dropped.
    """
    loud = float(activations.amax(0).float().quantile(0.9)) or float(activations.max())
    notes = []
    for pitch, row in zip(pitches, (activations / (loud or 1.0)).tolist(), strict=True):
        start = None
        peak = 0.0
        dip = 0.0
        for frame, value in enumerate([*row, 0.0]):
            again = dip < 0.6 * peak and value > max(2 * dip, dip + threshold)
            if start is not None and (value < threshold / 2 or again):
                if (frame - start) / frame_rate >= shortest:
                    velocity = min(127, round(100 * math.sqrt(peak)))
                    notes.append(Note(start / frame_rate, frame / frame_rate, pitch, velocity))
                start = None
            if start is None and value > threshold:
                start = frame
                peak = 0.0
            dip = value if value >= peak else min(dip, value)
            peak = max(peak, value)
    return sorted(notes)
