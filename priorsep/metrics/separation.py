"""Scores of one separated item. All are in dB, in float64, and limited to [FLOOR, CEILING]."""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor
from torchmetrics.functional.audio import (
    scale_invariant_signal_distortion_ratio,
    signal_noise_ratio,
)

FLOOR, CEILING = -60.0, 120.0
SILENCE = 1e-7  # RMS, as a share of the loudest signal in the item.

DEFINITIONS = {
    "si_sdr": "SI-SDR: scale-invariant signal-to-distortion ratio (Le Roux et al., 2019) over the "
    "whole item, each channel's mean removed",
    "si_sdri": "SI-SDRi: SI-SDR minus that of the unprocessed mixture, where that holds more than "
    "the one source",
    "sdr": "SDR: whole-track energy ratio of reference to error, as in the Music Demixing "
    "Challenge; it depends on scale",
    "mix_consistency": "Mix consistency: energy ratio of the mixture to what the summed estimates "
    "miss of it",
}

Row = dict[str, Any]


def relative_error_db(error: Tensor, power: Tensor) -> Tensor:
    """A training loss from two powers. Errors 30 dB down are no longer worth chasing."""
    return 10 * (error / (power + 1e-10) + 1e-3).log10()


def _centred(x: Tensor) -> Tensor:
    return x - x.mean(-1, keepdim=True)


def _rms(x: Tensor) -> Tensor:
    return x.square().mean((-2, -1), keepdim=True).sqrt()


def si_sdr(estimate: Tensor, reference: Tensor) -> Tensor:
    """Map two (…, channel, time) signals to (…). A silent estimate gets `FLOOR`."""
    # At unit level, the epsilon inside torchmetrics is harmless. It would score silence as 0 dB.
    estimate, reference = _centred(estimate.double()), _centred(reference.double())
    units = [(x / _rms(x).clamp(min=1e-300)).flatten(-2) for x in (estimate, reference)]
    scores = scale_invariant_signal_distortion_ratio(*torch.broadcast_tensors(*units))
    return torch.where(units[0].any(-1), scores, FLOOR).clamp(FLOOR, CEILING)


def sdr(estimate: Tensor, reference: Tensor) -> Tensor:
    """Map two (…, channel, time) signals to 10·log₁₀(‖reference‖²/‖error‖²), shaped (…)."""
    level = _rms(reference.double()).clamp(min=1e-30)
    scores = signal_noise_ratio((estimate / level).flatten(-2), (reference / level).flatten(-2))
    return scores.clamp(FLOOR, CEILING)


def silent(signals: Tensor, mixture: Tensor) -> list[bool]:
    """Tell which of (source, channel, time) have no sound, beside the (channel, time) mixture."""
    levels = _rms(_centred(signals.double())).flatten()
    loudest = max(float(levels.max()), float(_rms(mixture.double())))
    return (levels <= SILENCE * loudest).tolist()


def score_item(
    sources: Sequence[str], estimates: Tensor, references: Tensor, mixture: Tensor
) -> list[Row]:
    """Return one row for each source of (source, channel, time) estimates and references.

    `status` is `ok`, `silent_estimate` (a failure: SI-SDR is `FLOOR`) or `silent_reference`
    (the scores are undefined, and None). Where the mixture is the reference, because nothing else
    sounds, its SI-SDR is infinite and `si_sdri` is None.
    """
    scores = si_sdr(estimates, references)
    before, plain = si_sdr(mixture, references), sdr(estimates, references)
    consistency = float(sdr(estimates.double().sum(0), mixture))
    no_reference, no_estimate = silent(references, mixture), silent(estimates, mixture)
    rows = []
    for index, source in enumerate(sources):
        score = FLOOR if no_estimate[index] else float(scores[index])
        values = [score, score - float(before[index]), float(plain[index]), consistency]
        row: Row = {"source": source, "status": "silent_estimate" if no_estimate[index] else "ok"}
        row |= dict(zip(DEFINITIONS, values, strict=True))
        if before[index] >= CEILING:
            row["si_sdri"] = None
        if no_reference[index]:
            row |= {"status": "silent_reference"} | dict.fromkeys(DEFINITIONS)
        rows.append(row)
    return rows
