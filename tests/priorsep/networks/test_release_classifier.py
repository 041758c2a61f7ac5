import pytest
import torch

from priorsep.networks.onset_classifier import FRAME_RATE, Evidence, Spectrogram
from priorsep.networks.release_classifier import HELD_INPUTS, OWN_LAGS, ReleaseClassifier
from priorsep.transcription.notes import Note
from priorsep.transcription.training import labelled_looks

TIME = torch.arange(4 * FRAME_RATE) / FRAME_RATE
LEFT_NOW = OWN_LAGS.index(0) - len(OWN_LAGS)  # The input that is the log of level over peak.


class UnderAThird(ReleaseClassifier):
    """Holds a note while more than 1/e of its peak is left."""

    def forward(self, inputs):
        return inputs[:, LEFT_NOW] + 1


def evidence(*rows):
    flat = Spectrogram(torch.ones(64, len(TIME)), 50.0)
    return Evidence(torch.stack(rows), [60, 64][: len(rows)], flat, flat)


def decay(onset, seconds):
    return (onset <= TIME) * (-(TIME - onset).abs() / seconds).exp()


def offsets(notes, *rows):
    return [note.offset for note in UnderAThird(1).with_ends(notes, evidence(*rows))]


@pytest.mark.parametrize("seconds", [0.11, 0.33, 0.95])
def test_an_end_lies_between_the_looks_where_the_logit_crosses_zero(seconds):
    notes = [Note(0.5, 0.6, 64), Note(1.0, 1.1, 60)]
    found = offsets(notes, decay(1.0, 2 * seconds), 0.2 * decay(0.5, seconds))
    assert found == pytest.approx([0.5 + seconds, 1.0 + 2 * seconds], abs=1e-3)


def test_a_moments_doubt_ends_no_note_but_a_release_does():
    level = (TIME < 2).float()
    level[30:33] = 0.3
    level[150:] = 1  # Another key's partials, long after the release.
    assert offsets([Note(0, 0.1, 60)], level) == pytest.approx([2], abs=0.06)


def test_a_note_lasts_until_the_next_of_its_key_or_the_end():
    notes = [Note(0.1, 0.2, 60), Note(1.011, 1.1, 60)]
    assert offsets(notes, torch.ones(len(TIME))) == [1.011, 4.0]
    assert offsets([], torch.ones(len(TIME))) == []


def test_looks_are_labelled_as_held_until_the_offset():
    notes = [Note(2.0, 3.0, 60), Note(0.5, 1.5, 60), Note(0.1, 3.0, 21)]
    inputs, held = labelled_looks(evidence(((TIME - 0.5) % 1.5 < 0.999).float()), notes)
    assert inputs.shape == (2 * 13, HELD_INPUTS)  # Ten a second, until 0.3 s after each.
    assert torch.equal(held.bool(), inputs[:, LEFT_NOW] == 0) and held.sum() == 20
    assert labelled_looks(evidence(TIME), [])[0].shape == (0, HELD_INPUTS)
