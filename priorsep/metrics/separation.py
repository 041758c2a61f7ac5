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
    """Map two (…, channel, time) signals to (…), or two (time,) signals to one value, in dB.

    A silent estimate gets `FLOOR`.
    """
    estimate, reference = torch.atleast_2d(estimate, reference)
    # At unit level, the epsilon inside torchmetrics is harmless. It would score silence as 0 dB.
    estimate = _centred(estimate.double())
    reference = _centred(reference.double())
    units = [(x / _rms(x).clamp(min=1e-300)).flatten(-2) for x in (estimate, reference)]
    scores = scale_invariant_signal_distortion_ratio(*torch.broadcast_tensors(*units))
    return torch.where(units[0].any(-1), scores, FLOOR).clamp(FLOOR, CEILING)


def sdr(estimate: Tensor, reference: Tensor) -> Tensor:
    """Return 10·log₁₀(‖reference‖²/‖error‖²), with the shapes of `si_sdr`."""
    estimate, reference = torch.broadcast_tensors(*torch.atleast_2d(estimate, reference))
    level = _rms(reference.double()).clamp(min=1e-30)
    scores = signal_noise_ratio((estimate / level).flatten(-2), (reference / level).flatten(-2))
    return scores.clamp(FLOOR, CEILING)


def silent(signals: Tensor, mixture: Tensor) -> list[bool]:
    """Tell which of (source, channel, time) have no sound, beside the (channel, time) mixture."""
    levels = _rms(_centred(signals.double())).flatten()
    loudest = max(float(levels.max()), float(_rms(mixture.double())))
    return (levels <= SILENCE * loudest).tolist()


def decibels(signal: float, error: float) -> float:
    """Return the ratio of two energies."""
    if signal <= 0 or error <= 0:
        return FLOOR if signal <= 0 < error else CEILING
    return min(max(10 * (math.log10(signal) - math.log10(error)), FLOOR), CEILING)


def _si_sdr_from(products: Tensor, index: int) -> float:
    """Score signal `index` against signal 0, from their inner products."""
    energy = float(products[index, index])
    if energy <= 0 or products[0, 0] <= 0:
        return FLOOR
    target = float(products[0, index] ** 2 / products[0, 0])
    return decibels(target, energy - target)


class Moments:
    """Sums over time and channels, in float64, of several signals of one shape.

    Attributes:
        values: The number of samples in each signal, over all channels.
        errors: (signal,) energy of each one's difference from the first.
    """

    def __init__(self, count: int) -> None:
        self.values = 0
        self.errors = torch.zeros(count, dtype=torch.float64)
        self._products = torch.zeros(count, count, dtype=torch.float64)
        self._sums = torch.zeros(count, 1, dtype=torch.float64)
        self._shift = torch.zeros(count, 1, dtype=torch.float64)
        self._samples = 0

    def add(self, signals: list[Tensor]) -> None:
        """Take the next (channel, time) samples of each signal."""
        if not signals[0].numel():
            return
        block = torch.stack([signal.detach().cpu().double() for signal in signals])
        self.errors += torch.linalg.vector_norm((block - block[0]).flatten(1), dim=1).square()
        if not self._samples:  # Without a large offset, removing the mean later cancels no digits.
            self._shift = block.mean(2)
        block -= self._shift[..., None]
        self._products += block.flatten(1) @ block.flatten(1).T
        self._sums = self._sums + block.sum(2)
        self._samples += block.shape[2]
        self.values += block[0].numel()

    def centred(self) -> Tensor:
        """Return the (signal, signal) inner products, with each channel's mean removed."""
        return self._products - self._sums @ self._sums.T / max(1, self._samples)

    def energies(self) -> Tensor:
        """Return the (signal,) sums of squares, offsets included."""
        means = self._shift + self._sums / max(1, self._samples)
        return self.centred().diagonal() + self._samples * means.square().sum(1)


class RunningScores:
    """The energy ratios of several methods, from an item that arrives in blocks."""

    def __init__(self, sources: Sequence[str], methods: int) -> None:
        self._sources = {source: Moments(2 + methods) for source in sources}
        self._sums = Moments(1 + methods)

    def add(self, methods: Sequence[Tensor], references: Tensor, mixture: Tensor) -> None:
        """Take (source, channel, time) estimates of each method and references, and the mixture."""
        for index, moments in enumerate(self._sources.values()):
            moments.add([references[index], mixture, *(estimates[index] for estimates in methods)])
        self._sums.add([mixture, *(estimates.double().sum(0) for estimates in methods)])

    def _silent(self, signal: int) -> list[bool]:
        powers = [
            float(moments.centred()[signal, signal]) / max(1, moments.values)
            for moments in self._sources.values()
        ]
        loudest = max(*powers, float(self._sums.energies()[0]) / max(1, self._sums.values))
        return [power <= SILENCE**2 * loudest for power in powers]

    def rows(self, method: int) -> list[Row]:
        """Return one row for each source, for the method with that index.

        `status` is `ok`, `silent_estimate` (a failure: SI-SDR is `FLOOR`) or `silent_reference`
        (the scores are undefined, and None). Where the mixture is the reference, because nothing
        else sounds, its SI-SDR is infinite and `si_sdri` is None.
        """
        own = 2 + method
        consistency = decibels(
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
                "sdr": decibels(float(moments.energies()[0]), float(moments.errors[own])),
                "mix_consistency": consistency,
            }
            if no_reference:
                row |= {"status": "silent_reference"} | dict.fromkeys(DEFINITIONS)
            rows.append(row)
        return rows
