"""Spectrograms as pictures."""

import io
from itertools import pairwise

import numpy as np
import torch
from matplotlib import colormaps
from matplotlib.image import imsave
from torch import Tensor

from priorsep.dsp.stft import Stft
from priorsep.report.markup import data_url

RANGE_DB = 75


def _colours(decibels: Tensor) -> np.ndarray:
    """Map levels below the brightest, which is 0 dB, to uint8 (…, 3)."""
    brightness = (decibels / RANGE_DB + 1).clamp(0, 1)
    return colormaps["magma"](brightness.numpy(), bytes=True)[..., :3]


def jpeg_url(picture: np.ndarray) -> str:
    """Return uint8 (height, width, 3) as a `data:` address."""
    jpeg = io.BytesIO()
    imsave(jpeg, picture, format="jpeg")
    return data_url("image/jpeg", jpeg.getvalue())


def spectrogram(waveform: Tensor, sample_rate: int, level: float | None = None) -> np.ndarray:
    """Draw (time,) or (channel, time) as uint8 (160, 480, 3), with a square-root frequency axis.

    Pictures with one `level`, an RMS, share their colour scale. Default: the waveform's own.
    """
    waveform = torch.atleast_2d(waveform.detach().float().cpu())
    stft = Stft.lasting(0.05, sample_rate)
    level = level or float(waveform.square().mean().sqrt()) or 1.0
    power = stft(waveform / level).abs().square().mean(0) / stft.window
    rows = (torch.linspace(1, 0, 320).square() * (len(power) - 1)).round().long()
    power = torch.nn.functional.adaptive_avg_pool2d(power[None, rows], (160, 480))[0]
    return _colours(10 * (power + 1e-12).log10() - 22)


class Overview:
    """Spectrograms of signals of any length, drawn block by block in fixed memory.

    The frequency axis is a square root, up to 20 kHz at most.

    Args:
        count: The number of signals.
        length: Their samples. An estimate will do.
        sample_rate: In Hz.
    """

    WIDTH = 1600
    HEIGHT = 160

    def __init__(self, count: int, length: int, sample_rate: int) -> None:
        self.window = Stft.lasting(0.05, sample_rate).window
        self.top = min(sample_rate / 2, 20_000)
        self.column = max(1, -(-length // self.WIDTH))  # In samples, as is the hop.
        self.hop = min(self.column, self.window // 2)
        self.samples = self._frames = 0
        self._held: Tensor | None = None
        self._power = torch.zeros(count, self.WIDTH, self.window // 2 + 1, dtype=torch.float64)
        self._counts = torch.zeros(self.WIDTH)
        edges = torch.linspace(1, 0, self.HEIGHT + 1).square() * self.top
        self._edges = (edges * self.window / sample_rate).round().long().tolist()

    def height_of(self, hertz: float) -> float:
        """Return where a frequency lies, from 0 at the bottom to 1 at the top."""
        return (hertz / self.top) ** 0.5

    def _draw(self, block: Tensor) -> None:
        if self._held is None:
            self._held = block.new_zeros(*block.shape[:-1], self.window // 2)
        held = torch.cat([self._held, block], -1)
        while held.shape[-1] >= self.window:
            frames = held.unfold(-1, self.window, self.hop)[..., :64, :]
            spectra = torch.fft.rfft(frames * torch.hann_window(self.window))
            power = (spectra.real.square() + spectra.imag.square()).mean(1)
            times = (self._frames + torch.arange(power.shape[1])) * self.hop
            columns = (times // self.column).clamp(max=self.WIDTH - 1)
            self._power.index_add_(1, columns, power.double())
            self._counts.index_add_(0, columns, torch.ones(len(columns)))
            self._frames += len(columns)
            held = held[..., len(columns) * self.hop :]
        self._held = held

    def add(self, block: Tensor) -> None:
        """Draw the next (signal, channel, time) block."""
        self.samples += block.shape[-1]
        self._draw(block)

    def pictures(self) -> np.ndarray:
        """Finish, and return uint8 (signal, height, width, 3) on the first one's colour scale."""
        assert self._held is not None
        self._draw(self._held.new_zeros(*self._held.shape[:-1], self.window // 2))
        width = min(self.WIDTH, -(-self.samples // self.column))
        power = self._power[:, :width] / self._counts[:width, None].clamp(min=1)
        bands = [power[..., low : max(high, low + 1)] for high, low in pairwise(self._edges)]
        decibels = 10 * (torch.stack([band.mean(-1) for band in bands], 1) + 1e-30).log10()
        return _colours(decibels - decibels[0].quantile(0.999).clamp(min=-120))
