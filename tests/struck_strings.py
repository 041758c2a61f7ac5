"""A piano in a few lines, which no dictionary trained on."""

import numpy as np
import torch

from priorsep.models.dds import DdsSettings, NoteDictionary
from priorsep.transcription.notes import Note, note_name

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
    sound = np.zeros(len(time))
    orders = np.arange(1, 13)
    for onset, offset, pitch, velocity in notes:
        hertz = 440 * 2 ** ((pitch - 69 + cents / 100) / 12) * orders
        gains = (velocity / 200) ** 2 * (hertz < 0.45 * rate) / orders**1.3
        after = time[time >= onset] - onset
        decay = np.exp(-2 * after - 30 * (after - (offset - onset)).clip(0))
        sound[time >= onset] += gains @ np.sin(2 * np.pi * hertz[:, None] * after) * decay
    return sound.astype(np.float32)


def small_dictionary():
    """A dictionary of four of the score's keys at 4,000 Hz, whose mean frames are of this piano."""
    settings = DdsSettings(window=512, flows=1, layers=1, width=1, rotate=False, mean_frames=True)
    model = NoteDictionary([note_name(pitch) for pitch in (48, 64, 69, 72)], 4000, settings)
    for mean, pitch in zip(model.mean_frames, model.pitches, strict=True):
        mean.copy_(model.features(torch.from_numpy(play([Note(0, 1, pitch)], 4000)))[:, 3])
    return model
