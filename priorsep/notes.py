"""Notes and piano rolls."""

import math
import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import torch
from torch import Tensor

from priorsep.errors import UserError
from priorsep.files import read_text

COLUMNS = ("onsettime", "offsettime", "midipitch")
NAMES = ("C", "C#", "D", "D#", "E", "F", "F#", "G", "G#", "A", "A#", "B")


class Note(NamedTuple):
    """Onset and offset in seconds; pitch and velocity as in MIDI (60 is middle C)."""

    onset: float
    offset: float
    pitch: int
    velocity: int = 64


def note_name(pitch: int) -> str:
    """Name a MIDI pitch: 60 is C4."""
    return f"{NAMES[pitch % 12]}{pitch // 12 - 1}"


def _fields(line: str) -> list[str]:
    """Split at tabs or semicolons, where a comma is a decimal mark; else at commas or spaces."""
    fields = re.split(r"[\t;]", line) if re.search(r"[\t;]", line) else re.split(r"[, ]", line)
    cleaned = [field.strip().strip('"').strip().replace(",", ".") for field in fields]
    return [field for field in cleaned if field]


def read_notes(path: Path) -> list[Note]:
    """Read a MAPS annotation: the columns OnsetTime, OffsetTime and MidiPitch, in any order."""
    order, notes = None, []
    for number, line in enumerate(read_text(path).split("\n"), 1):
        fields = [field.lower() for field in _fields(line)]
        if set(COLUMNS) <= set(fields):
            order, width = [fields.index(column) for column in COLUMNS], len(fields)
        elif fields and order is not None:
            try:
                onset, offset, pitch = (float(fields[index]) for index in order)
                valid = 0 <= onset <= offset < math.inf and pitch in range(128)
            except (ValueError, IndexError):
                valid = False
            if not valid or len(fields) > width:
                raise UserError(
                    f"{path}: line {number} is {line.strip()[:60]!r}; write onset and offset in "
                    "seconds and a MIDI pitch"
                )
            notes.append(Note(onset, offset, int(pitch)))
    if order is None:
        raise UserError(f"{path}: no header; start it with OnsetTime, OffsetTime and MidiPitch")
    return notes


def piano_roll(notes: Sequence[Note], pitches: range, frames: int, frame_rate: float) -> Tensor:
    """Return boolean (pitch, frame): whether the note sounds at the time frame/`frame_rate`."""
    roll = torch.zeros(len(pitches), frames, dtype=torch.bool)
    for note in notes:
        if note.pitch in pitches:
            first, stop = (max(0, math.ceil(time * frame_rate - 1e-6)) for time in note[:2])
            roll[note.pitch - pitches.start, first:stop] = True
    return roll
