"""A small network that tells whether a struck key is still held, by a finger or by the pedal.

A note's activation also falls when another key takes its partials, and stays up in a room's
reverberation. So this sees what the onset classifier sees, and the note's own past.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor, nn

from priorsep.networks.onset_classifier import (
    BATCH,
    FRAME_RATE,
    INPUTS,
    Describer,
    Evidence,
    perceptron,
)
from priorsep.transcription.notes import Note
from priorsep.transcription.onsets import ATTACK, SHORTEST

OWN_LAGS = (-3, 0, 3, 8)  # Frames at which a note's activation is compared with its peak.
HELD_INPUTS = INPUTS + 1 + len(OWN_LAGS)
STRIDE = 3  # Frames between two looks at a note.
DOUBT = 0.5  # A note has ended once the logits of its latest looks sum to so much under 0.


class Strikes(NamedTuple):
    """Struck keys. Each field is (note,).

    Attributes:
        rows: The key, as a row of the activations.
        starts: The onset's frame.
        limits: The frame at which the key is struck again, or the recording ends.
    """

    rows: Tensor
    starts: Tensor
    limits: Tensor


def strikes_of(notes: Sequence[Note], evidence: Evidence) -> Strikes:
    """Locate sorted notes in a recording's activations."""
    frames = evidence.activations.shape[1]
    next_start: dict[int, int] = {}
    located = []
    for note in reversed(notes):
        start = min(round(note.onset * FRAME_RATE), frames - 1)
        row = evidence.pitches.index(note.pitch)
        located.append((row, start, next_start.get(row, frames)))
        next_start[row] = start
    table = torch.tensor(located[::-1], dtype=torch.long, device=evidence.activations.device)
    return Strikes(*table.view(-1, 3).T)


class HeldDescriber:
    """Gives the network's inputs for the notes of one recording."""

    def __init__(self, evidence: Evidence, strikes: Strikes) -> None:
        self.common = Describer(evidence)
        self.activations = evidence.activations
        self.strikes = strikes
        attack = range(round(ATTACK * FRAME_RATE) + 1)
        self.peaks = self._levels(strikes.rows, strikes.starts, attack).amax(1).clamp(min=1e-9)

    def _levels(self, rows: Tensor, frames: Tensor, lags: Sequence[int]) -> Tensor:
        columns = frames[:, None] + frames.new_tensor(lags)
        return self.activations[rows[:, None], columns.clamp(0, self.activations.shape[1] - 1)]

    def __call__(self, notes: Tensor, frames: Tensor) -> Tensor:
        """Map (look,) indices of notes, and a frame for each, to (look, HELD_INPUTS)."""
        rows = self.strikes.rows[notes]
        peaks = self.peaks[notes]
        common = self.common(rows, frames, peaks / self.common.nearby[frames])
        age = (frames - self.strikes.starts[notes]) / FRAME_RATE
        left = self._levels(rows, frames, OWN_LAGS) / peaks[:, None]
        return torch.cat([common, (age[:, None] + 0.05).log(), left.clamp(1e-3, 3).log()], 1)


class ReleaseClassifier(nn.Module):
    """Maps (look, HELD_INPUTS) to the (look,) logits that the note is still held."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.layers = perceptron(HELD_INPUTS, width, 1)

    def forward(self, inputs: Tensor) -> Tensor:
        return self.layers(inputs)[:, 0]

    def _ends(self, evidence: Evidence, strikes: Strikes) -> Tensor:
        """Return the (note,) frames of the releases, by a cumulative-sum test on each note."""
        describe = HeldDescriber(evidence, strikes)
        ends = strikes.limits.float()
        doubt = torch.zeros_like(ends)
        latest = torch.zeros_like(ends)
        held = torch.arange(len(ends), device=ends.device)
        for age in itertools.count(2, STRIDE):
            held = held[(strikes.starts[held] + age < strikes.limits[held]) & (doubt[held] < DOUBT)]
            if not len(held):
                break
            frames = strikes.starts[held] + age
            parts = zip(held.split(BATCH), frames.split(BATCH), strict=True)
            logits = torch.cat([self(describe(*part)) for part in parts]).float()
            crossing = frames - STRIDE * logits / (logits - latest[held])
            ends[held] = torch.where(doubt[held] == 0, crossing, ends[held])
            doubt[held] = (doubt[held] - logits).clamp(min=0)
            ends[held] = torch.where(doubt[held] == 0, strikes.limits[held], ends[held])
            latest[held] = logits
        return ends

    def with_ends(self, notes: Sequence[Note], evidence: Evidence) -> list[Note]:
        """Return the sorted notes with new offsets. None lasts into the next of its key."""
        ends = (self._ends(evidence, strikes_of(notes, evidence)) / FRAME_RATE).tolist()
        next_onset: dict[int, float] = {}
        ended = []
        for note, end in zip(reversed(notes), reversed(ends), strict=True):
            end = min(end, next_onset.get(note.pitch, end))
            ended.append(note._replace(offset=max(end, note.onset + SHORTEST)))
            next_onset[note.pitch] = note.onset
        return sorted(ended)
