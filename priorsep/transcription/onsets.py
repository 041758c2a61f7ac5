"""Notes from the rises of activations, which tell repeated and pedalled notes apart."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from numpy.lib.stride_tricks import sliding_window_view
from torch import Tensor
from torch.nn import functional

from priorsep.transcription.notes import Note

# All in seconds.
SPAN = 0.06  # A rise compares the means over so long after and before.
APART = 0.05  # Two onsets of one key are further apart.
ATTACK = 0.1  # A note peaks within this.
SHORTEST = 0.04
CONTEXT = 1.0  # Loudness is local to so much on either side.
LEAD = 0.04  # A key is released so long before its sound falls.

SILENT = 0.1  # Of the loudest frame: softer ones do not count towards a loud note's level.
SOFTEST = 0.25  # Of a loud note: the least local loudness.
FADED = 0.05  # Of its peak: a note has ended.
DAMPED = 0.2  # A note has ended if it falls to this share within `DAMPING` seconds.
DAMPING = 0.2
RECOVERY = 0.06  # Seconds. Another key's hammer takes a note's activation for up to so long.
HUM_PITCHES = range(31, 48)  # From 50 to 120 Hz.
UNDYING = 4.0  # Seconds. No string keeps its level for so long, but a fan does.
STEADY = 0.8  # Of its start: what is left of hum at the end.


class Onsets(NamedTuple):
    """Possible onsets. Each field is (onset,).

    Attributes:
        rows: The key, as a row of the activations.
        frames: The first frame after the steepest part of the rise.
        seconds: The time, finer than a frame.
        strengths: Higher is more surely a note.
        velocities: From 1 to 127.
    """

    rows: Tensor
    frames: Tensor
    seconds: Tensor
    strengths: Tensor
    velocities: Tensor


def _frames(seconds: float, frame_rate: float) -> int:
    return max(1, round(seconds * frame_rate))


def loudness(values: Tensor, frame_rate: float) -> tuple[Tensor, Tensor]:
    """Return the level of a loud frame of (row, frame) values, and the (frame,) level nearby."""
    tops = values.amax(0)
    reach = _frames(CONTEXT, frame_rate)
    loud = tops[tops >= SILENT * tops.max()].quantile(0.9).clamp(min=1e-12)
    nearby = functional.max_pool1d(tops[None], 2 * reach + 1, 1, reach)[0]
    return loud, nearby.clamp(min=SOFTEST * loud)


def find_rises(activations: Tensor, frame_rate: float, least: float) -> Onsets:
    """Return the local maxima of the rise of (note, frame) activations.

    A strength is the rise as a share of the loudest activation nearby, and is above `least`.
    """
    span = _frames(SPAN, frame_rate)
    apart = _frames(APART, frame_rate)
    loud, nearby = loudness(activations, frame_rate)
    means = functional.avg_pool1d(functional.pad(activations, (span + 1, span)), span, 1)
    rises = means[:, span:] - means[:, :-span]  # From frame −1 to one beyond the last.
    tops = functional.max_pool1d(rises, 2 * apart + 1, 1, apart)[:, 1:-1]
    before = rises[:, :-2]
    rise = rises[:, 1:-1]
    after = rises[:, 2:]
    peaks = (rise == tops) & (rise > before) & (rise > least * nearby)
    rows, frames = peaks.nonzero().T
    before = before[peaks]
    rise = rise[peaks]
    after = after[peaks]
    vertex = (after - before) / (2 * ((rise - before) + (rise - after)))
    reached = means[rows, frames + span + 1]
    velocities = (100 * (reached / loud).sqrt()).clamp(1, 127)
    seconds = (frames - 0.5 + vertex) / frame_rate
    return Onsets(rows, frames, seconds, rise / nearby[frames], velocities)


def _length(levels: np.ndarray, frame_rate: float) -> float:
    """Return the seconds for which a key is held, from its activations since its onset.

    The result is infinite if it is still held at their end.
    """
    top = int(levels[: _frames(ATTACK, frame_rate) + 1].argmax())
    tail = levels[top:]
    lag = _frames(DAMPING, frame_rate)
    reach = _frames(RECOVERY, frame_rate)
    lasting = sliding_window_view(np.pad(tail, (0, reach)), reach + 1).max(1)
    ended = lasting < FADED * tail[0]
    ended[lag:] |= lasting[lag:] < DAMPED * tail[:-lag]
    if not ended.any():
        return math.inf
    stop = int(ended.argmax())
    start = max(0, stop - lag)
    steepest = start + int(np.diff(tail[start : stop + 1]).argmin())
    return (top + steepest + 1) / frame_rate - LEAD


def _is_hum(note: Note, levels: np.ndarray, frame_rate: float) -> bool:
    """Tell whether a long note, or a low one that fills the recording, fails to decay."""
    seconds = note.offset - note.onset
    fills = note.pitch in HUM_PITCHES and seconds >= 0.9 * len(levels) / frame_rate
    if seconds < UNDYING and not fills:
        return False
    own = levels[round(note.onset * frame_rate) : round(note.offset * frame_rate)]
    half = len(own) // 2
    return half > 0 and own[half:].mean() > STEADY * own[:half].mean()


def without_hum(
    notes: Sequence[Note], activations: Tensor, pitches: Sequence[int], frame_rate: float
) -> list[Note]:
    levels = dict(zip(pitches, activations.cpu().numpy(), strict=True))
    return [note for note in notes if not _is_hum(note, levels[note.pitch], frame_rate)]


def notes_from_onsets(
    onsets: Onsets, activations: Tensor, pitches: Sequence[int], frame_rate: float, threshold: float
) -> list[Note]:
    """Make a note of each onset that is stronger than `threshold`.

    It lasts until its activation is damped or has faded, or until its key is struck again.
    """
    levels = activations.cpu().numpy()
    notes = []
    for row, pitch in enumerate(pitches):
        own = (onsets.rows == row) & (onsets.strengths > threshold)
        fields = (onsets.seconds.clamp(min=0), onsets.strengths, onsets.velocities.round())
        kept: list[list[float]] = []
        for onset in sorted(torch.stack(fields, 1)[own].tolist()):
            if not kept or onset[0] - kept[-1][0] > APART:
                kept.append(onset)
            elif onset[1] > kept[-1][1]:
                kept[-1] = onset
        limit = levels.shape[1] / frame_rate
        for start, _, velocity in reversed(kept):
            first = min(round(start * frame_rate), levels.shape[1] - 1)
            held = _length(
                levels[row, first : max(first + 1, round(limit * frame_rate))], frame_rate
            )
            end = min(start + max(held, SHORTEST), max(limit, start + SHORTEST))
            notes.append(Note(start, end, pitch, int(velocity)))
            limit = start
    return without_hum(sorted(notes), activations, pitches, frame_rate)
