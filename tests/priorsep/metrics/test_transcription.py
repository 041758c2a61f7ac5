import mir_eval
import numpy as np
import pytest
import torch

from priorsep.metrics.transcription import (
    FrameFMeasure,
    NoteFMeasure,
    ReconstructionError,
    SourceAttribution,
    Sparsity,
)
from priorsep.transcription.notes import Note


def test_measures():
    activations = torch.tensor([[3.0, 0.04], [1, 0]])
    roll = torch.tensor([[True, True], [False, True]])
    assert SourceAttribution()(activations, roll).item() == pytest.approx(3.04 / 4.04)
    assert SourceAttribution()(0 * activations, roll) == 0 and Sparsity()(activations) == 0.5
    estimate, roll = torch.rand(2, 12, 40) < 0.3
    hertz = [[440 * 2 ** (np.flatnonzero(f) / 12) for f in x.T] for x in (roll, estimate)]
    precision, recall = mir_eval.multipitch.metrics(
        np.arange(40.0), hertz[0], np.arange(40.0), hertz[1]
    )[:2]
    assert FrameFMeasure()(estimate, roll).item() == pytest.approx(2 / (1 / precision + 1 / recall))
    truth = [Note(0, 1, 60), Note(1, 2, 62), Note(2, 3, 64)]
    assert NoteFMeasure()([Note(0.04, 0.2, 60), Note(1.1, 2, 62)], truth).item() == pytest.approx(
        0.4
    )
    assert NoteFMeasure()([], truth) == 0


def test_ends_count_only_on_request():
    truth = [Note(0, 1, 60), Note(1, 2, 62)]
    guess = [Note(0, 1.19, 60), Note(1, 2.21, 62)]
    assert NoteFMeasure()(guess, truth) == 1 and NoteFMeasure(offsets=True)(guess, truth) == 0.5


def test_the_reconstruction_error_is_relative():
    error = ReconstructionError()(torch.tensor([[3.0, 3]]), torch.tensor([[3.0, 4]]))
    assert error.item() == pytest.approx(1 / 5)
