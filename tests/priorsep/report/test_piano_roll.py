import pytest
import torch

from priorsep.report.piano_roll import piano_roll_figure
from priorsep.transcription.notes import Note


def test_ten_minutes_are_drawn_as_large_as_half_a_minute():
    notes = [Note(29, 31, 60), Note(599, 600, 108)]
    figure = piano_roll_figure(torch.rand(88, 6001), range(21, 109), 10, notes)
    assert [axes.get_xlim() for axes in figure.axes] == [(t, t + 30) for t in range(0, 600, 30)]
    assert [line for line, axes in enumerate(figure.axes) if axes.collections] == [0, 1, 19]
    inches = figure.axes[0].get_position().size * figure.get_size_inches()
    assert inches.tolist() == pytest.approx([15.25, 2.7])
