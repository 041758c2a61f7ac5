"""Complex spectra as pairs of real tensors, since ONNX has no complex arithmetic.

`Pairs` has the operations that the networks and masks use, so their own code is what is exported.
"""

from collections.abc import Callable, Sequence
from typing import Any, cast

import torch
from torch import Tensor, nn

from priorsep.dsp.stft import Stft


class Pairs:
    """Stands in for a complex tensor."""

    def __init__(self, real: Tensor, imag: Tensor) -> None:
        self.real = real
        self.imag = imag
        self.shape = real.shape

    def each(self, change: Callable[[Tensor], Tensor]) -> "Pairs":
        """Apply a linear, real operation to both parts."""
        return Pairs(change(self.real), change(self.imag))

    def __getitem__(self, index: Any) -> "Pairs":
        return self.each(lambda part: part[index])

    def __add__(self, other: "Pairs | Tensor") -> "Pairs":
        if not isinstance(other, Pairs):
            return Pairs(self.real + other, self.imag)
        return Pairs(self.real + other.real, self.imag + other.imag)

    def __sub__(self, other: "Pairs") -> "Pairs":
        return Pairs(self.real - other.real, self.imag - other.imag)

    def __mul__(self, other: "Pairs | Tensor") -> "Pairs":
        if not isinstance(other, Pairs):
            return self.each(lambda part: part * other)
        real = self.real * other.real - self.imag * other.imag
        return Pairs(real, self.real * other.imag + self.imag * other.real)

    __rmul__ = __mul__

    @property
    def mT(self) -> "Pairs":
        return self.each(lambda part: part.mT)

    def conj(self) -> "Pairs":
        return Pairs(self.real, -self.imag)

    def resolve_conj(self) -> "Pairs":
        return self

    def unbind(self, dim: int) -> list["Pairs"]:
        return list(map(Pairs, self.real.unbind(dim), self.imag.unbind(dim)))

    @classmethod
    def __torch_function__(
        cls, function: Callable[..., Any], _: object, args: Sequence[Any] = (), kwargs: Any = None
    ) -> object:
        first, *rest = args
        if function is torch.view_as_real:
            return torch.stack([first.real, first.imag], -1)
        if function is nn.functional.pad:
            return first.each(lambda part: function(part, *rest, **kwargs or {}))
        if function in (torch.cat, torch.stack):
            reals, imags = zip(*((x.real, x.imag) for x in first), strict=True)
            return Pairs(function(reals, *rest), function(imags, *rest))
        return NotImplemented


def _dft(frames: Tensor) -> Pairs:
    """Map real (…, size) to the lower (…, size/2 + 1) of its transform, with ONNX's operator."""
    rows = frames.reshape(-1, frames.shape[-1], 1)
    shape = (rows.shape[0], frames.shape[-1] // 2 + 1, 2)
    settings: dict[str, Any] = {"axis": 1, "onesided": 1}
    both = torch.onnx.ops.symbolic("DFT", [rows], settings, dtype=rows.dtype, shape=shape)
    return Pairs(*both.reshape(*frames.shape[:-1], *shape[1:]).unbind(-1))


def _hartley(spectrum: Pairs) -> Tensor:
    """Map the lower half of a real signal's Fourier transform to its whole Hartley transform."""
    upper = (spectrum.real + spectrum.imag)[..., 1:-1].flip(-1)
    return torch.cat([spectrum.real - spectrum.imag, upper], -1)


class GraphStft(Stft):
    """`Stft` on `Pairs`, with no step that depends on the signal's length."""

    def cover(self, waveform: Tensor) -> Tensor:
        if self.window >= 3 * self.hop:
            return waveform
        length = waveform.shape[-1]
        return nn.functional.pad(
            waveform, (0, (length + self.hop - 1) // self.hop * self.hop - length)
        )

    def __call__(self, waveform: Tensor) -> Tensor:
        padded = nn.functional.pad(waveform, (self.window // 2,) * 2)
        return cast(
            Tensor, _dft(padded.unfold(-1, self.window, self.hop) * _window(self.window)).mT
        )

    def _overlapped(self, frames: Tensor) -> Tensor:
        parts = nn.functional.pad(frames, (0, -self.window % self.hop)).split(self.hop, -1)
        last = len(parts) - 1
        shifted = [nn.functional.pad(part, (0, 0, n, last - n)) for n, part in enumerate(parts)]
        return sum(shifted[1:], shifted[0]).flatten(-2)

    def inverse(self, spectrum: Tensor, length: int) -> Tensor:
        """The Hartley transform is its own inverse, which spares the runtime a complex one."""
        lower = cast(Pairs, spectrum.mT)
        missing = self.window // 2 + 1 - lower.shape[-1]
        lower = lower.each(lambda part: nn.functional.pad(part, (0, missing)))
        inner = nn.functional.pad(lower.imag[..., 1:-1], (1, 1))  # Both end bins are real.
        hann = _window(self.window)
        frames = _hartley(_dft(_hartley(Pairs(lower.real, inner)))) * (hann / self.window)
        envelope = self._overlapped(hann.square().expand(frames.shape[-2:]))
        keep = torch.arange(length) + self.window // 2
        return self._overlapped(frames).index_select(-1, keep) / envelope.index_select(-1, keep)


def _window(size: int) -> Tensor:
    return torch.sin(torch.arange(size) * (torch.pi / size)).square()
