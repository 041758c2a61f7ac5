"""A piano in a few lines, which no dictionary trained on."""

import numpy as np

from priorsep.transcription.notes import Note

#: A chord, a soft and a loud strike of one key that rings on, and both ends of the keyboard.
SCORE = [
    *(Note(0.313, 0.9, pitch, 80) for pitch in (48, 64, 69)),
    Note(1.107, 1.5, 72, 55),
    Note(1.5, 2.0, 72, 100),
    Note(2.251, 2.7, 33, 80),
    Note(2.9, 3.3, 98, 80),
]


def play(notes, rate=16000, cents=0):
    """Return float32 (time,)."""
    time = np.arange(round((max(note.offset for note in notes) + 0.4) * rate)) / rate
    sound, orders = np.zeros(len(time)), np.arange(1, 13)
    for onset, offset, pitch, velocity in notes:
        hertz = 440 * 2 ** ((pitch - 69 + cents / 100) / 12) * orders
        gains = (velocity / 200) ** 2 * (hertz < 0.45 * rate) / orders**1.3
        after = time[time >= onset] - onset
        decay = np.exp(-2 * after - 30 * (after - (offset - onset)).clip(0))
        sound[time >= onset] += gains @ np.sin(2 * np.pi * hertz[:, None] * after) * decay
    return sound.astype(np.float32)
