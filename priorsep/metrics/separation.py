"""Scores of one separated item. All are in dB, in float64, and limited to [FLOOR, CEILING]."""

import math
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor
from torchmetrics.functional.audio import (
    scale_invariant_signal_distortion_ratio,
    signal_noise_ratio,
)

from priorsep.metrics.moments import Moments

FLOOR = -60.0
CEILING = 120.0
SILENCE = 1e-7  # RMS, as a fraction of the loudest signal in the item.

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
    estimate = _centred(estimate.double())
    reference = _centred(reference.double())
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


def _decibels(signal: float, error: float) -> float:
    if signal <= 0 or error <= 0:
        return FLOOR if signal <= 0 < error else CEILING
    return min(max(10 * (math.log10(signal) - math.log10(error)), FLOOR), CEILING)


def _si_sdr_from(products: Tensor, index: int) -> float:
    """Score signal `index` against signal 0, from their inner products."""
    energy = float(products[index, index])
    if energy <= 0 or products[0, 0] <= 0:
        return FLOOR
    target = float(products[0, index] ** 2 / products[0, 0])
    return _decibels(target, energy - target)


class RunningScores:
    """The rows of `score_item` for several methods, from an item that arrives in blocks."""

    def __init__(self, sources: Sequence[str], methods: int) -> None:
        self._sources = {source: Moments(2 + methods) for source in sources}
        self._sums = Moments(1 + methods)

    def add(
        self, methods: Sequence[Tensor], references: Tensor, mixture: Tensor, lengths: Sequence[int]
    ) -> None:
        """Take (source, channel, time) estimates of each method, the references and the mixture.

        A source is scored on the block's first `lengths[source]` samples.
        """
        for index, moments in enumerate(self._sources.values()):
            signals = [references[index], mixture, *(estimates[index] for estimates in methods)]
            moments.add([signal[:, : lengths[index]] for signal in signals])
        self._sums.add([mixture, *(estimates.double().sum(0) for estimates in methods)])

    def _silent(self, signal: int) -> list[bool]:
        powers = [
            float(moments.centred()[signal, signal]) / max(1, moments.values)
            for moments in self._sources.values()
        ]
        loudest = max(*powers, float(self._sums.energies()[0]) / max(1, self._sums.values))
        return [power <= SILENCE**2 * loudest for power in powers]

    def rows(self, method: int) -> list[Row]:
        """Return one row for each source, for the method with that index."""
        own = 2 + method
        consistency = _decibels(
            float(self._sums.energies()[0]), float(self._sums.errors[1 + method])
        )
        rows = []
        states = zip(self._sources.items(), self._silent(0), self._silent(own), strict=True)
        for (source, moments), no_reference, no_estimate in states:
            score = FLOOR if no_estimate else _si_sdr_from(moments.centred(), own)
            before = _si_sdr_from(moments.centred(), 1)
            row: Row = {
                "source": source,
                "status": "silent_estimate" if no_estimate else "ok",
                "si_sdr": score,
                "si_sdri": score - before if before < CEILING else None,
                "sdr": _decibels(float(moments.energies()[0]), float(moments.errors[own])),
                "mix_consistency": consistency,
            }
            if no_reference:
                row |= {"status": "silent_reference"} | dict.fromkeys(DEFINITIONS)
            rows.append(row)
        return rows


def score_item(
    sources: Sequence[str], estimates: Tensor, references: Tensor, mixture: Tensor
) -> list[Row]:
    """Return one row for each source of (source, channel, time) estimates and references.

    `status` is `ok`, `silent_estimate` (a failure: SI-SDR is `FLOOR`) or `silent_reference`
    (the scores are undefined, and None). Where the mixture is the reference, because nothing else
    sounds, its SI-SDR is infinite and `si_sdri` is None.
    """
    scores = RunningScores(sources, 1)
    scores.add([estimates], references, mixture, [mixture.shape[-1]] * len(sources))
    return scores.rows(0)
