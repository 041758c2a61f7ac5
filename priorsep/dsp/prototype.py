"""Prototype filters for orthonormal cosine-modulated banks.

A symmetric filter of 2·K·M taps gives perfect reconstruction if, for each n < M/2, the 2K taps
n, n + M, n + 2M, … have unit energy and are orthogonal to their own even shifts (Malvar, 1992).
Among those filters, the one with least energy above π/M is found for a reference size. It is then
stretched to M channels and moved back onto the constraints.
"""

from functools import cache

import numpy as np

REFERENCE = 16
STOP_BAND = 1.1  # Where the design's stop band starts, in units of π/M.


def _constraints(taps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the errors (row, K) and their Jacobians (row, K, 2K) of (row, 2K) polyphase taps."""
    size = taps.shape[1]
    shifts = np.stack([np.eye(size, k=k) + np.eye(size, k=-k) for k in range(0, size, 2)])
    jacobian = np.einsum("kij,rj->rki", shifts, taps)
    return np.einsum("rki,ri->rk", jacobian, taps) / 2 - np.eye(size // 2)[0], jacobian


def _assemble(taps: np.ndarray, channels: int) -> np.ndarray:
    """Complete the first ⌊M/2⌋ polyphase rows by symmetry. Odd M forces a two-tap middle row."""
    middle = np.zeros((channels % 2, taps.shape[1]))
    middle[:, taps.shape[1] // 2 - 1 : taps.shape[1] // 2 + 1] = np.sqrt(0.5)
    return np.concatenate([taps, middle, taps[::-1, ::-1]]).T.flatten()


def _rows(prototype: np.ndarray, channels: int) -> np.ndarray:
    return prototype.reshape(-1, channels).T[: channels // 2]


def _project(taps: np.ndarray) -> np.ndarray:
    """Move to the nearest taps that meet the constraints, by Newton's method."""
    for _ in range(200):
        error, jacobian = _constraints(taps)
        if np.abs(error).max() < 1e-12:
            break
        taps = taps - np.einsum("rik,rk->ri", np.linalg.pinv(jacobian, 1e-10), error)
    return taps


@cache
def _reference(overlap: int) -> np.ndarray:
    """Minimise the stop band's energy under ever heavier penalties on the constraints."""
    length = 2 * overlap * REFERENCE
    rows = REFERENCE // 2
    time = np.arange(length) - (length - 1) / 2
    edge = STOP_BAND / REFERENCE
    energy = np.eye(length) - edge * np.sinc(edge * (time[:, None] - time))
    basis = np.stack([_assemble(unit.reshape(rows, -1), REFERENCE) for unit in np.eye(length // 2)])
    energy = basis @ energy @ basis.T
    start = np.sinc(0.6 * time / REFERENCE) * np.kaiser(length, 1.0 + overlap)
    taps = _rows(start * np.sqrt(REFERENCE / np.sum(start**2)), REFERENCE)
    for weight in np.geomspace(1e-3, 1e4, 300):
        error, blocks = _constraints(taps)
        jacobian = np.einsum("rs,rki->rksi", np.eye(rows), blocks).reshape(error.size, -1)
        slope = energy @ taps.flatten() + weight * jacobian.T @ error.flatten()
        curvature = energy + weight * jacobian.T @ jacobian + 1e-7 * np.eye(len(energy))
        taps = taps - 0.5 * np.linalg.solve(curvature, slope).reshape(taps.shape)
    return _assemble(taps, REFERENCE)


@cache
def design_prototype(channels: int, overlap: int) -> np.ndarray:
    """Return the 2·`overlap`·`channels` taps, in float64."""
    from scipy.interpolate import CubicSpline

    reference = _reference(overlap)
    length = 2 * overlap * channels
    spline = CubicSpline((np.arange(len(reference)) + 0.5) / len(reference), reference)
    stretched = spline((np.arange(length) + 0.5) / length)
    return _assemble(_project(_rows(stretched, channels)), channels)


def stop_band_attenuation(prototype: np.ndarray, channels: int, edge: float = 1.5) -> float:
    """Return how far, in dB, the response from `edge`·π/M upwards stays below its peak."""
    response = np.abs(np.fft.rfft(prototype, 64 * len(prototype)))
    return float(
        -20 * np.log10(response[int(edge * len(response) / channels) :].max() / response[0])
    )
