"""Restoration without a model: sound is sparse in a spectrogram, and damage is not."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor, nn

from priorsep.dsp.envelope import HANN_POWER
from priorsep.dsp.stft import Stft, power_of
from priorsep.errors import UserError, check_range
from priorsep.measurements import Projection, free_samples
from priorsep.solvers.base import Solver
from priorsep.solvers.iterations import admm

THRESHOLD = 3.0  # Times the noise's power.
NOISE_DB = (15.0, -30.0)  # The first and the last level, against the recording's.
RELAXATION = 1.8
WINDOW_SECONDS = (0.032, 0.064, 0.128, 0.256)
OVER_GAP = 1.5  # A window is at least so many times as long as the longest gap.
STEADY_SECONDS = 0.1  # From this window on, the sound is taken to hold for five frames, not three.


def shrink(waveform: Tensor, noise: Tensor | float, stft: Stft, frames: int = 3) -> Tensor:
    """Denoise (…, time) of white noise, whose σ is a number or (…, 1).

    Each bin is multiplied by max(0, 1 − 3σ²/p), where p is its mean power over `frames`
    (Siedenburg et al., 2014).
    """
    spectrum = stft(waveform).mT
    padded = nn.functional.pad(power_of(spectrum), (0, 0, frames // 2, frames // 2))
    power = padded.unfold(-2, frames, 1).sum(-1).add_(1e-30)
    variance = torch.as_tensor(noise, device=waveform.device).square()[..., None]
    gain = (1 - THRESHOLD * HANN_POWER * stft.window * frames * variance / power).relu_()
    return stft.inverse((spectrum * gain).mT, waveform.shape[-1])


def _longest_run(flags: Tensor) -> int:
    """Return the most successive true values in any row of (channel, time)."""
    values, counts = nn.functional.pad(flags, (0, 1)).unique_consecutive(return_counts=True)
    return int((values * counts).max())


def _sparsest(recording: Tensor, sample_rate: int, shortest: float) -> Stft:
    """Return the transform, of at least `shortest` samples, that has the least sum of sizes."""
    options = [Stft.lasting(seconds, sample_rate) for seconds in WINDOW_SECONDS]
    options = [stft for stft in options if stft.window >= shortest] or options[-1:]
    return min(options, key=lambda stft: float(stft(recording).abs().sum()) / stft.window**0.5)


class Shrinkage(Solver):
    """Repairs any sound by `admm`, with `shrink` as its denoiser. It needs no training.

    The denoiser multiplies each bin by max(0, 1 − 3σ²/p), for its neighbourhood's mean power p.

    Args:
        models: None.
        steps: Number of noise levels.
        window_seconds: Rough length of the window. Default: for each damaged stretch, the one from
            32 to 256 ms in which it is sparsest.
        chunk_seconds: Longest piece to repair at once.
    """

    def __init__(
        self,
        models: Sequence[object] = (),
        steps: int = 250,
        window_seconds: float | None = None,
        chunk_seconds: float = 8.0,
    ) -> None:
        if models:
            raise UserError("the shrinkage solver uses no model; give none")
        super().__init__(["restored"], 0, 1.0)
        check_range(2, 10**7, steps=steps)
        check_range(0.004, 4, window_seconds=window_seconds)
        self.gains = (10 ** (np.linspace(*NOISE_DB, steps) / 20)).tolist()
        self.window_seconds = window_seconds
        self.chunk_seconds = chunk_seconds

    @torch.no_grad()
    def invert(
        self,
        recording: Tensor,
        sample_rate: int,
        project: Projection,
        generator: torch.Generator | None = None,
    ) -> Tensor:
        if self.window_seconds is None:
            longest = _longest_run(free_samples(project, recording, 1))
            stft = _sparsest(recording, sample_rate, OVER_GAP * longest)
        else:
            stft = Stft.lasting(self.window_seconds, sample_rate)
        frames = 5 if stft.window > STEADY_SECONDS * sample_rate else 3
        level = recording.square().mean(1, keepdim=True).sqrt()

        def denoise(x: Tensor, gain: float) -> Tensor:
            return shrink(x, gain * level, stft, frames)

        return admm(recording[None], denoise, project, self.gains, relaxation=RELAXATION)
