"""A transcription as a picture."""

from collections.abc import Sequence

from matplotlib.figure import Figure
from torch import Tensor

from priorsep.notes import Note, note_name


def piano_roll_figure(
    activations: Tensor, pitches: Sequence[int], frame_rate: float, notes: Sequence[Note]
) -> Figure:
    """Draw (note, frame) activations of consecutive pitches in grey, with `notes` over them."""
    seconds = activations.shape[1] / frame_rate
    figure = Figure((min(40, 8 + seconds / 3), 6), layout="tight")
    axes = figure.subplots()
    extent = (-0.5 / frame_rate, seconds - 0.5 / frame_rate, pitches[0] - 0.5, pitches[-1] + 0.5)
    axes.imshow(
        activations.cpu(),
        "Greys",
        aspect="auto",
        origin="lower",
        extent=extent,
        interpolation="nearest",
    )
    if notes:
        onsets, offsets, heights, _ = zip(*notes, strict=True)
        axes.hlines(heights, onsets, offsets, color="tab:red", linewidth=1.2)
    labelled = [pitch for pitch in pitches if pitch % 12 == 0] or list(pitches)
    axes.set_yticks(labelled, map(note_name, labelled))
    axes.set(xlabel="time, s", title="Activations (grey) and notes (red)")
    return figure
