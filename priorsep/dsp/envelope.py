"""Gaussian noise whose variance follows a signal's smoothed spectrogram.

Variances are (…, frame, bin) on a transform's grid, in the units of a waveform's: white noise of
standard deviation σ has σ² everywhere.
"""

from torch import Tensor, nn

from priorsep.dsp.stft import Stft, power_of
from priorsep.runtime.precision import no_autocast

HANN_POWER = 0.375  # The mean square of the window.
#: The envelope is a mean over this many frames, and twice over this many bins. It must not resolve
#: a voice's partials, or they would no longer stand out from the noise.
FRAMES = 5
BINS = 9
FLOOR = 5e-4  # Of the mixture's usual power.


def power_density(waveform: Tensor, stft: Stft) -> Tensor:
    """Map (…, time) to its (…, frame, bin) power."""
    return power_of(stft(waveform).mT) / (HANN_POWER * stft.window)


def _moving_mean(values: Tensor, size: int) -> Tensor:
    rows = values.reshape(-1, 1, values.shape[-1])
    padded = nn.functional.pad(rows, (size // 2, size // 2), "replicate")
    return nn.functional.avg_pool1d(padded, size, 1).reshape(values.shape)


def envelope(power: Tensor) -> Tensor:
    """Smooth (…, frame, bin) over `FRAMES` and `BINS`, which are odd."""
    with no_autocast(power):
        return _moving_mean(_moving_mean(_moving_mean(power.mT, FRAMES).mT, BINS), BINS)


def mixture_envelope(mixture: Tensor, stft: Stft) -> Tensor:
    """Map a (…, time) mixture of unit RMS to the (…, frame, bin) shape of a solver's noise.

    Noise of level σ has σ² times this as its variance.
    """
    return envelope(power_density(mixture, stft)) + FLOOR


def shaped_noise(noise: Tensor, variance: Tensor, stft: Stft) -> Tensor:
    """Give (…, time) white noise of unit variance the smooth (…, frame, bin) `variance`."""
    return stft.inverse(stft(noise) * variance.sqrt().mT, noise.shape[-1])
