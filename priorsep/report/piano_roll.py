"""A transcription as a picture."""

import math
from collections.abc import Sequence

from matplotlib.figure import Figure
from torch import Tensor

from priorsep.transcription.notes import Note, note_name

LINE_SECONDS = 30
MOST_LINES = 40  # A longer piece gets longer lines.
# In inches.
LINE_HEIGHT = 2.7
LONE_LINE_HEIGHT = 5.0
GAP = 0.35
MARGIN = 0.55


def piano_roll_figure(
    activations: Tensor, pitches: Sequence[int], frame_rate: float, notes: Sequence[Note]
) -> Figure:
    """Draw (note, frame) activations of consecutive pitches in grey, with `notes` over them.

    Like a score, a long piece runs over several lines.
    """
    seconds = activations.shape[1] / frame_rate
    levels = activations.cpu().numpy()
    span = min(seconds, LINE_SECONDS * math.ceil(seconds / LINE_SECONDS / MOST_LINES))
    lines = max(1, math.ceil((seconds - 0.15) / span))
    line_height = LINE_HEIGHT if lines > 1 else LONE_LINE_HEIGHT
    width = min(16, 8 + seconds / 3)
    height = lines * (line_height + GAP) - GAP + 2 * MARGIN
    figure = Figure((width, height))
    layout = {"left": MARGIN / width, "right": 1 - 0.2 / width, "hspace": GAP / line_height}
    layout |= {"bottom": MARGIN / height, "top": 1 - MARGIN / height}
    labelled = [pitch for pitch in pitches if pitch % 12 == 0] or list(pitches)
    darkest = 0.8 * float(levels.max()) or 1.0
    keys = (pitches[0] - 0.5, pitches[-1] + 0.5)
    for line, axes in enumerate(figure.subplots(lines, squeeze=False, gridspec_kw=layout)[:, 0]):
        start = line * span
        end = (line + 1) * span
        first = round(start * frame_rate)
        shown = levels[:, first : round(end * frame_rate) + 1]
        times = ((first - 0.5) / frame_rate, (first + shown.shape[1] - 0.5) / frame_rate)
        axes.imshow(
            shown,
            "Greys",
            vmin=0,
            vmax=darkest,
            aspect="auto",
            origin="lower",
            extent=(*times, *keys),
            interpolation="nearest",
        )
        if sounding := [note for note in notes if note.offset > start and note.onset < end]:
            onsets, offsets, heights, _ = zip(*sounding, strict=True)
            axes.hlines(heights, onsets, offsets, color="tab:red", linewidth=0.8)
            axes.plot(onsets, heights, ".", color="tab:red", markersize=4)
        axes.set_yticks(labelled, map(note_name, labelled))
        axes.set(xlim=(start, end), ylim=keys)
    figure.axes[0].set_title("Activations (grey) and notes (red)")
    figure.axes[-1].set_xlabel("time, s")
    return figure
