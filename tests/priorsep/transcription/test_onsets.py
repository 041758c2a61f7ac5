import numpy as np
import pytest
import torch

from priorsep.transcription.notes import Note
from priorsep.transcription.onsets import Onsets, find_rises, notes_from_onsets

RATE = 50


def envelope(notes):
    """Return (1, frame): decaying notes of one key, seen through a window of 0.1 s."""
    time = np.arange(4000) / 1000
    level = 0
    for onset, offset, _, velocity in notes:
        decay = np.exp(-0.3 * (time - onset) - 25 * (time - offset).clip(0))
        level = level + (velocity / 100) ** 2 * (time >= onset) * decay
    window = np.hanning(101) / 50
    return torch.tensor(np.convolve(level, window, "same")[None, :: 1000 // RATE]).float()


def found(activations, threshold=0.2):
    onsets = find_rises(activations, RATE, threshold)
    return notes_from_onsets(onsets, activations, [60], RATE, threshold)


@pytest.mark.parametrize("onset", np.linspace(0.5, 0.52, 5))
def test_times_are_finer_than_a_frame(onset):
    (note,) = found(envelope([Note(onset, 1.5, 60, 100)]))
    assert note.onset == pytest.approx(onset, abs=0.003)
    assert note.offset == pytest.approx(1.5, abs=0.05)


def test_strikes_under_the_pedal_are_notes_that_end_each_other():
    notes = found(envelope([Note(onset, 3, 60, 100) for onset in (0.5, 0.8, 1.1)]))
    assert [note.onset for note in notes] == pytest.approx([0.5, 0.8, 1.1], abs=0.01)
    assert [note.offset for note in notes[:2]] == [note.onset for note in notes[1:]]


def test_velocities_follow_the_level_but_not_the_gain():
    activations = envelope([Note(0.5, 1, 60, 100), Note(2.5, 3, 60, 50)])
    loud, soft = (note.velocity for note in found(activations))
    assert 85 < loud < 105 and soft == pytest.approx(loud / 2, abs=1)
    assert [n[2:] for n in found(1e-4 * activations)] == [n[2:] for n in found(activations)]


def test_no_activity_and_a_note_from_the_first_frame():
    assert found(torch.zeros(1, 20)) == found(torch.zeros(1, 1)) == []
    (note,) = found(torch.ones(1, 5))
    assert 0 <= note.onset < note.offset


def test_of_two_close_onsets_the_stronger_stays():
    fields = [0, 0, 0], [25, 27, 50], [0.5, 0.53, 1.0], [0.5, 0.9, 0.3], [10.0, 20, 30]
    notes = notes_from_onsets(
        Onsets(*map(torch.tensor, fields)), torch.ones(1, 99), [60], RATE, 0.4
    )
    assert [note.velocity for note in notes] == [20]


@pytest.mark.parametrize("left", [0.0, 0.1])
def test_a_held_note_survives_the_dip_under_another_keys_hammer(left):
    activations = envelope([Note(0.5, 3, 60, 100)])
    onsets = find_rises(activations, RATE, 0.2)
    activations[0, 45:48] *= left
    (note,) = notes_from_onsets(onsets, activations, [60], RATE, 0.2)
    assert note.offset == pytest.approx(3, abs=0.05)


@pytest.mark.parametrize(("decay", "notes"), [(0.0, 0), (0.2, 1)])
def test_a_long_tone_is_a_note_only_if_it_decays(decay, notes):
    activations = torch.zeros(1, 10 * RATE)
    activations[0, RATE : 6 * RATE] = (-decay * torch.arange(5 * RATE) / RATE).exp()
    assert len(found(activations)) == notes
