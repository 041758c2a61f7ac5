"""Inner products of signals that arrive in blocks, from which the energy ratios follow."""

import torch
from torch import Tensor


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
