"""Measures of note activations, (note, frame), against boolean piano rolls of that shape."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor
from torchmetrics import Metric

from priorsep.transcription.notes import Note


class _Ratio(Metric):
    """A quotient of two sums over all updates; 0 while the divisor is."""

    higher_is_better = True
    full_state_update = False
    part: Tensor
    whole: Tensor

    def __init__(self) -> None:
        super().__init__()
        for name in ("part", "whole"):
            self.add_state(name, torch.tensor(0.0, dtype=torch.float64), dist_reduce_fx="sum")

    def compute(self) -> Tensor:
        return self.part / self.whole.clamp(min=1e-30)


class SourceAttribution(_Ratio):
    """PSA = Σ H⊙Y / Σ H: the fraction of all activity that goes to notes that really sound."""

    def update(self, activations: Tensor, roll: Tensor) -> None:
        self.part += (activations * roll).sum(dtype=torch.float64)
        self.whole += activations.sum(dtype=torch.float64)


class Sparsity(_Ratio):
    """L⁰-ε sparsity: the fraction of activations that are at most ε."""

    def __init__(self, epsilon: float = 0.05) -> None:
        super().__init__()
        self.epsilon = epsilon

    def update(self, activations: Tensor) -> None:
        self.part += (activations.abs() <= self.epsilon).sum()
        self.whole += activations.numel()


class ReconstructionError(_Ratio):
    """‖S − Ŝ‖/‖S‖ of (bin, frame) spectrograms, over all updates."""

    higher_is_better = False

    def update(self, estimate: Tensor, spectrogram: Tensor) -> None:
        self.part += (spectrogram - estimate).square().sum(dtype=torch.float64)
        self.whole += spectrogram.square().sum(dtype=torch.float64)

    def compute(self) -> Tensor:
        return (self.part / self.whole.clamp(min=1e-30)).sqrt()


class FrameFMeasure(_Ratio):
    """F-measure of the sounding pitches in each frame, by `mir_eval.multipitch`."""

    def update(self, estimate: Tensor, roll: Tensor) -> None:
        from mir_eval.multipitch import compute_num_true_positives

        frames = [
            [np.flatnonzero(f).astype(float) for f in x.T.cpu().numpy()] for x in (roll, estimate)
        ]
        self.part += 2 * compute_num_true_positives(*frames).sum()
        self.whole += estimate.sum() + roll.sum()


class NoteFMeasure(_Ratio):
    """F-measure of notes with the right pitch and an onset within 50 ms, by `mir_eval`.

    With `offsets`, the end must also be within 50 ms or a fifth of the note's length.
    """

    def __init__(self, offsets: bool = False) -> None:
        super().__init__()
        self.offset_ratio = 0.2 if offsets else None

    def update(self, estimate: Sequence[Note], reference: Sequence[Note]) -> None:
        from mir_eval.transcription import match_notes
        from mir_eval.util import midi_to_hz

        if estimate and reference:
            truth, guess = (np.array(notes, float) for notes in (reference, estimate))
            pairs = (truth[:, :2], midi_to_hz(truth[:, 2]), guess[:, :2], midi_to_hz(guess[:, 2]))
            self.part += 2 * len(match_notes(*pairs, offset_ratio=self.offset_ratio))
        self.whole += len(estimate) + len(reference)
