"""The short-time Fourier transform."""

from dataclasses import dataclass

import torch
from torch import Tensor

from priorsep.runtime.precision import no_autocast, widen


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
            return torch.fft.rfft(cut_frames(padded, self.window, self.hop) * hann).mT

    def inverse(self, spectrum: Tensor, length: int) -> Tensor:
        """Map complex (…, bin, frame) to (…, length). Missing bins at the top count as zero."""
        hann = torch.hann_window(self.window, device=spectrum.device, dtype=spectrum.real.dtype)
        with no_autocast(spectrum):
            frames = torch.fft.irfft(spectrum.mT, self.window) * hann
            envelope = hann.square().expand(frames.shape[-2:])
            keep = slice(self.window // 2, self.window // 2 + length)
            waveform = overlap_frames(frames, self.hop)[..., keep]
            return waveform / overlap_frames(envelope, self.hop)[keep]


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


def cut_frames(signal: Tensor, size: int, hop: int) -> Tensor:
    """View (…, time) as (…, frame, size), with frames `hop` samples apart."""
    return _Frames.apply(signal, size, hop)


def overlap_frames(frames: Tensor, hop: int) -> Tensor:
    """Add (…, frame, size) frames, `hop` samples apart, into (…, time), a whole number of hops.

    Unlike `torch.istft`, this never reads a value back from the device.
    """
    return _Overlap.apply(frames, hop)
