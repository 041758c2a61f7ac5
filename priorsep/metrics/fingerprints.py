"""Telling whether two results were scored on the same audio.

A checksum would not do: decoders, resamplers and sines round differently from one machine to the
next. A fingerprint is a few random projections of the signal, which are compared with a tolerance.
"""

from collections.abc import Mapping, Sequence
from functools import cache

import numpy as np

#: Channels, samples, the RMS, and the projections, each of which is about as large as the RMS.
Fingerprint = list[float]
PROJECTIONS = 4
PERIOD = 65_537  # Of the signs that a signal is projected on, in samples.
TOLERANCE = 0.01  # As a fraction of the RMS.
ROUNDING = 5e-5  # A few times the RMS error of 16-bit samples.


@cache
def _signs() -> np.ndarray:
    """Return (PERIOD, projection) signs. NumPy keeps a bit generator's raw stream as it is."""
    bits = np.random.PCG64(0).random_raw((PERIOD, PROJECTIONS)) >> np.uint64(63)
    return 2.0 * bits - 1


class RunningFingerprint:
    """The fingerprint of a signal that arrives in blocks of any size."""

    def __init__(self) -> None:
        self._channels = 0
        self._samples = 0
        self._energy = 0.0
        self._projections = np.zeros(PROJECTIONS)

    def add(self, block: np.ndarray) -> None:
        """Take the next (channel, time) samples."""
        values = block.T.astype(np.float64, order="C").ravel()
        self._channels = len(block)
        position = self._samples * self._channels % PERIOD
        self._samples += block.shape[1]
        self._energy += float(values @ values)
        for part in np.split(values, range(PERIOD - position, len(values), PERIOD)):
            self._projections += part @ _signs()[position : position + len(part)]
            position = 0

    def result(self) -> Fingerprint:
        """Return the fingerprint of all samples so far."""
        count = max(1, self._channels * self._samples)
        values = np.array([self._energy**0.5, *self._projections]) / count**0.5
        return [self._channels, self._samples, *(float(f"{value:.5g}") for value in values)]


def fingerprint(signal: np.ndarray) -> Fingerprint:
    """Return the fingerprint of a (channel, time) signal."""
    running = RunningFingerprint()
    running.add(signal)
    return running.result()


def _same_signal(first: Sequence[float], second: Sequence[float]) -> bool:
    tolerance = TOLERANCE * max(first[2], second[2]) + ROUNDING
    return first[:2] == second[:2] and np.allclose(first[2:], second[2:], rtol=0, atol=tolerance)


def same_item(first: Mapping[str, Fingerprint], second: Mapping[str, Fingerprint]) -> bool:
    """Tell whether two items agree in the mixture and in every reference that both have."""
    shared = first.keys() & second.keys()
    return bool(shared) and all(_same_signal(first[name], second[name]) for name in shared)
