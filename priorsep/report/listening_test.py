"""The stimuli of a MUSHRA listening test (ITU-R BS.1534-3)."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path

import torch
from scipy import signal
from torch import Tensor

from priorsep.audio.writing import write_folder

ANCHOR_HERTZ = 3500


def anchor(reference: Tensor, sample_rate: int) -> Tensor:
    """Low-pass (…, time) audio: within 0.1 dB up to 3.5 kHz, and 50 dB down from 4 kHz."""
    if sample_rate <= 2 * ANCHOR_HERTZ:
        return reference
    sections = signal.ellip(8, 0.1, 50, ANCHOR_HERTZ, fs=sample_rate, output="sos")
    return torch.from_numpy(signal.sosfilt(sections, reference.cpu().numpy())).float()


def write_stimuli(
    folder: Path,
    sources: Sequence[str],
    references: Tensor,
    methods: Mapping[str, Tensor],
    sample_rate: int,
) -> None:
    """Write `<source>/{reference,anchor,<method>}.wav` from (source, …, time) signals."""
    for index, source in enumerate(sources):
        stimuli = {"reference": references[index], "anchor": anchor(references[index], sample_rate)}
        for method, stems in methods.items():
            stimuli[re.sub(r"[^\w.]+", "-", method).strip("-")] = stems[index]
        write_folder(folder / source, stimuli, sample_rate)
