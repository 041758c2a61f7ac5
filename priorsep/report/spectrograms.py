"""Spectrograms as pictures."""

import numpy as np
import torch
from matplotlib import colormaps
from torch import Tensor

from priorsep.dsp.stft import Stft

RANGE_DB = 75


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
    brightness = (10 * (power + 1e-12).log10() - 22) / RANGE_DB + 1
    return colormaps["magma"](brightness.clamp(0, 1).numpy(), bytes=True)[..., :3]
