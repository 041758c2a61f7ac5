"""A real-valued, critically sampled, orthonormal QMF bank (an extended lapped transform)."""

import math

import torch
from torch import Tensor, nn

from priorsep.dsp.prototype import design_prototype
from priorsep.dsp.stft import overlap_frames
from priorsep.errors import check_range
from priorsep.runtime.precision import no_autocast, widen


class QmfBank(nn.Module):
    """Cosine-modulated filters, decimated by their number. White noise stays white.

    The signal is padded to whole frames and taken as periodic, so there are exactly as many
    coefficients as samples at any length. The prototype is saved with a model's weights.

    Args:
        channels: M. An odd number has a poorer stop band.
        overlap: K. The filters have 2·K·M taps; 1 is an MDCT.
    """

    prototype: Tensor
    cosines: Tensor

    def __init__(self, channels: int = 64, overlap: int = 8) -> None:
        super().__init__()
        check_range(2, 4096, channels=channels)
        check_range(1, 8, overlap=overlap)
        self.channels = channels
        self.taps = 2 * overlap * channels
        self.lead = (self.taps - channels) // 2  # Centres each filter on its frame.
        self.register_buffer("prototype", torch.tensor(design_prototype(channels, overlap)).float())
        time = torch.arange(self.taps, dtype=torch.float64)[:, None] + (channels + 1) / 2
        cosines = torch.cos(time * (torch.arange(channels) + 0.5) * math.pi / channels)
        self.register_buffer(
            "cosines", (math.sqrt(2 / channels) * cosines).float(), persistent=False
        )

    def _wrapped(self, length: int, device: torch.device) -> Tensor:
        """Return which sample stands at each place of the periodically extended signal."""
        return (
            torch.arange(length + self.taps - self.channels, device=device) - self.lead
        ) % length

    def analyse(self, waveform: Tensor) -> Tensor:
        """Map (…, time) to (…, ⌈time/M⌉, M)."""
        x = nn.functional.pad(widen(waveform), (0, -waveform.shape[-1] % self.channels))
        extended = x.index_select(-1, self._wrapped(x.shape[-1], x.device))
        with no_autocast(x):
            frames = extended.unfold(-1, self.taps, self.channels)
            return frames @ (self.prototype[:, None] * self.cosines)

    def synthesise(self, coefficients: Tensor, length: int | None = None) -> Tensor:
        """Map (…, frame, M) to (…, length), by default frame·M. This is `analyse` transposed."""
        with no_autocast(coefficients):
            frames = widen(coefficients) @ (self.prototype[:, None] * self.cosines).T
        extended = overlap_frames(frames, self.channels)
        size = frames.shape[-2] * self.channels
        waveform = extended.new_zeros(*extended.shape[:-1], size)
        return waveform.index_add(-1, self._wrapped(size, frames.device), extended)[..., :length]
