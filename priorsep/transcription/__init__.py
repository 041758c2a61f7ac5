"""Piano transcription: from the activations of a note dictionary to notes and MIDI."""

from typing import TYPE_CHECKING

from priorsep.lazy import lazy_names

if TYPE_CHECKING:
    from priorsep.transcription.notes import Note, read_notes, to_midi, write_notes
    from priorsep.transcription.transcriber import Transcriber, Transcription

__all__ = ["Note", "Transcriber", "Transcription", "read_notes", "to_midi", "write_notes"]

__getattr__ = lazy_names(
    __name__,
    {
        "Note": "priorsep.transcription.notes",
        "Transcriber": "priorsep.transcription.transcriber",
        "Transcription": "priorsep.transcription.transcriber",
        "read_notes": "priorsep.transcription.notes",
        "to_midi": "priorsep.transcription.notes",
        "write_notes": "priorsep.transcription.notes",
    },
)
