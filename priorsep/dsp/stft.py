"""The short-time Fourier transform."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from priorsep.runtime.precision import no_autocast, widen

# The inverse can work at so many parts of the rate, if its window has this many samples.
_PARTS = 16
_MOST_PARTS = 10
_LONG_WINDOW = 4096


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

    def cover(self, waveform: Tensor) -> Tensor:
        """Pad (…, time) so that a mask cannot make its end click.

        With little overlap, the last samples may lie only in the tail of one window, and `inverse`
        divides by that.
        """
        missing = -waveform.shape[-1] % self.hop if self.window < 3 * self.hop else 0
        return torch.nn.functional.pad(waveform, (0, missing)) if missing else waveform

    def __call__(self, waveform: Tensor) -> Tensor:
        """Map (…, time) to complex (…, window/2 + 1, time//hop + 1)."""
        padded = torch.nn.functional.pad(widen(waveform), (self.window // 2,) * 2)
        hann = torch.hann_window(self.window, device=padded.device, dtype=padded.dtype)
        with no_autocast(padded):
            return torch.fft.rfft(_Frames.apply(padded, self.window, self.hop) * hann).mT

    def inverse(self, spectrum: Tensor, length: int) -> Tensor:
        """Map complex (…, bin, frame) to (…, length). Missing bins at the top count as zero."""
        hann = torch.hann_window(self.window, device=spectrum.device, dtype=spectrum.real.dtype)
        with no_autocast(spectrum):
            envelope = overlap_frames(hann.square().expand(spectrum.shape[-1], -1), self.hop)
            keep = slice(self.window // 2, min(self.window // 2 + length, len(envelope)))
            return self._overlapped(spectrum)[..., keep] / envelope[keep]

    def _overlapped(self, spectrum: Tensor) -> Tensor:
        """Add up the windowed frames of complex (…, bin, frame), perhaps with silence at the end.

        Long frames that hold only low bins are added at a fraction of the rate, which takes as
        little as a fifth of the time. One part in `_PARTS` is left free for the window's leakage,
        so the result is the same to 110 dB.
        """
        parts = math.ceil(2 * _PARTS * spectrum.shape[-2] / self.window) + 1
        divides = self.window % (2 * _PARTS) == 0 and self.hop % _PARTS == 0
        if self.window < _LONG_WINDOW or parts > _MOST_PARTS or not divides:
            parts = _PARTS
        window = self.window * parts // _PARTS
        hop = self.hop * parts // _PARTS
        hann = torch.hann_window(window, device=spectrum.device, dtype=spectrum.real.dtype)
        waveform = overlap_frames(torch.fft.irfft(spectrum.mT, window) * hann, hop)
        if parts == _PARTS:
            return waveform
        hops = _quick_size(waveform.shape[-1] // hop)
        return torch.fft.irfft(torch.fft.rfft(waveform, hops * hop), hops * self.hop)


def _quick_size(least: int) -> int:
    """Round up to a power of two times a factor below 8, whose FFT is fast."""
    step = 1 << max(0, least.bit_length() - 3)
    return least + -least % step


class _Frames(torch.autograd.Function):
    """`Tensor.unfold` on the last axis, with a faster gradient than its own."""

    length: int
    hop: int

    @staticmethod
    def forward(ctx: "_Frames", signal: Tensor, size: int, hop: int) -> Tensor:
        ctx.length = signal.shape[-1]
        ctx.hop = hop
        return signal.unfold(-1, size, hop)

    @staticmethod
    def backward(ctx: "_Frames", gradient: Tensor) -> tuple[Tensor, None, None]:
        signal = overlap_frames(gradient, ctx.hop)
        return torch.nn.functional.pad(signal, (0, ctx.length - signal.shape[-1])), None, None


class _Overlap(torch.autograd.Function):
    """The adjoint of `_Frames`."""

    size: int
    hop: int

    @staticmethod
    def forward(ctx: "_Overlap", frames: Tensor, hop: int) -> Tensor:
        ctx.size = frames.shape[-1]
        ctx.hop = hop
        count = frames.shape[-2]
        parts = frames.split(hop, -1)
        total = frames.new_zeros(*frames.shape[:-2], (count + len(parts) - 1) * hop)
        rows = total.unflatten(-1, (-1, hop))
        for shift, part in enumerate(parts):
            rows[..., shift : shift + count, : part.shape[-1]].add_(part)
        return total

    @staticmethod
    def backward(ctx: "_Overlap", gradient: Tensor) -> tuple[Tensor, None]:
        return _Frames.apply(gradient, ctx.size, ctx.hop), None


def power_of(spectrum: Tensor) -> Tensor:
    """Return |z|² of each complex element."""
    return spectrum.real.square() + spectrum.imag.square()


def overlap_frames(frames: Tensor, hop: int) -> Tensor:
    """Add (…, frame, size) frames, `hop` samples apart, into (…, time), a whole number of hops.

    Unlike `torch.istft`, this never reads a value back from the device.
    """
    return _Overlap.apply(frames, hop)
