"""Notes as a MIDI file."""

from collections.abc import Sequence

import mido

from priorsep.transcription.notes import Note


def to_midi(notes: Sequence[Note], program: int = 0) -> mido.MidiFile:
    """Return a one-track file at 120 beats a minute, in ticks of 1 ms. Program 0 is the piano."""
    events = [(round(1000 * note.onset), max(1, note.velocity), note.pitch) for note in notes]
    events += [(round(1000 * note.offset), 0, note.pitch) for note in notes]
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
