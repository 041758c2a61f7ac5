"""The short-time Fourier transform."""

from dataclasses import dataclass

import torch
from torch import Tensor

from priorsep.precision import no_autocast, widen


@dataclass(frozen=True)
class Stft:
    """A centred, unnormalised Hann STFT that takes any length and any leading axes.

    Args:
        window: Window and FFT length in samples.
        hop: In samples, at most half the window.
    """

    window: int = 1024
    hop: int = 256

    @classmethod
    def lasting(cls, seconds: float, sample_rate: int) -> "Stft":
        """Return the transform whose window is the largest power of two up to 1.5·`seconds`."""
        window = 1 << int(1.5 * seconds * sample_rate).bit_length() - 1
        return cls(window, window // 4)

    def __call__(self, waveform: Tensor) -> Tensor:
        """Map (…, time) to complex (…, window/2 + 1, time//hop + 1)."""
        flat = widen(waveform).reshape(-1, waveform.shape[-1])
        hann = torch.hann_window(self.window, device=flat.device, dtype=flat.dtype)
        with no_autocast(flat):
            spectrum = torch.stft(
                flat, self.window, self.hop, window=hann, pad_mode="constant", return_complex=True
            )
        return spectrum.reshape(*waveform.shape[:-1], *spectrum.shape[1:])

    def inverse(self, spectrum: Tensor, length: int) -> Tensor:
        """Map complex (…, bin, frame) to (…, length)."""
        flat = spectrum.reshape(-1, *spectrum.shape[-2:])
        hann = torch.hann_window(self.window, device=flat.device, dtype=flat.real.dtype)
        with no_autocast(flat):
            frames = torch.fft.irfft(flat.transpose(1, 2), self.window) * hann
            envelope = hann.square().expand(1, *frames.shape[1:])
            keep = slice(self.window // 2, self.window // 2 + length)
            waveform = overlap_frames(frames, self.hop)[:, keep]
            waveform = waveform / overlap_frames(envelope, self.hop)[:, keep]
        return waveform.reshape(*spectrum.shape[:-2], length)


def overlap_frames(frames: Tensor, hop: int) -> Tensor:
    """Add (…, frame, size) frames, `hop` samples apart, into (…, time).

    Unlike `torch.istft`, this never reads a value back from the device.
    """
    pad = torch.nn.functional.pad
    parts = pad(frames, (0, -frames.shape[-1] % hop)).unflatten(-1, (-1, hop)).unbind(-2)
    total = pad(parts[0], (0, 0, 0, len(parts) - 1))
    for shift, part in enumerate(parts[1:], 1):
        total = total + pad(part, (0, 0, shift, len(parts) - 1 - shift))
    return total.flatten(-2)
