"""Finding estimates that are shifted in time, which every energy ratio takes for bad ones."""

import torch
from torch import Tensor

LEAST_SHARE = 0.2  # Of an estimate's energy that the shifted reference must explain.
LEAST_GAIN = 10**0.1  # Of the SI-SDR by shifting: 1 dB.


class RunningLags:
    """Cross-correlates estimates with their references, within blocks of up to `size` samples."""

    def __init__(self, sources: int, size: int) -> None:
        self._size = 2 ** (size + size // 2).bit_length()
        self._reach = size // 2
        self._spectra = torch.zeros(sources, self._size // 2 + 1, dtype=torch.complex128)
        self._energies = torch.zeros(2, sources, dtype=torch.float64)

    def add(self, estimates: Tensor, references: Tensor) -> None:
        """Take the next (source, channel, time) samples."""
        pair = torch.stack([estimates, references]).double()
        pair = pair - pair.mean(-1, keepdim=True)
        self._energies += pair.square().sum((2, 3))
        estimated, true = torch.fft.rfft(pair, self._size)
        self._spectra += (estimated * true.conj()).sum(1)

    def result(self) -> list[int]:
        """Return the samples by which each estimate is late; 0 unless a shift clearly helps."""
        lags = torch.arange(-self._reach, self._reach + 1)
        products = torch.fft.irfft(self._spectra, self._size)[:, lags]
        shares = products.square() / self._energies.prod(0)[:, None].clamp(min=1e-300)
        unshifted = shares[:, self._reach]
        best, places = shares.max(1)
        # SI-SDR is share / (1 − share).
        gains = best * (1 - unshifted) > LEAST_GAIN * unshifted * (1 - best)
        return torch.where(gains & (best > LEAST_SHARE), lags[places], 0).tolist()
