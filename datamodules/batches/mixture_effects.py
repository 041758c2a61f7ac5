"""What happens to a whole mixture: a small loudspeaker, a limiter, a lossy codec and clipping."""

import io

import numpy as np
import soundfile
import torch
from scipy import fft, ndimage

from datamodules.batches.augmentation import Augmentation
from datamodules.batches.examples import Examples
from datamodules.batches.stereo import set_apart
from priorsep.data import Batch

CLIPPING_DB = (-15.0, -2.0)  # Where a clipped mixture is cut off, against its peak.
LIMITING_DB = (-14.0, -3.0)  # The same for a limiter.
LIMITER_SECONDS = (0.005, 0.08)
LOW_EDGE_HZ = (80.0, 450.0)
HIGH_EDGE_HZ = (3000.0, 16000.0)
RESONANCE_DB = 3.0  # Standard deviation of a small device's response, in steps of half an octave.


def _log_uniform(ends: tuple[float, float], rng: np.random.Generator) -> float:
    return float(np.exp(rng.uniform(*np.log(ends))))


def _through_a_small_device(audio: np.ndarray, rate: int, rng: np.random.Generator) -> np.ndarray:
    """Give (…, time) one uneven band-pass filter."""
    size = fft.next_fast_len(audio.shape[-1] + rate // 20)
    hertz = np.maximum(fft.rfftfreq(size, 1 / rate), 1)
    below = (_log_uniform(LOW_EDGE_HZ, rng) / hertz) ** (2 * rng.integers(2, 7))
    above = (hertz / _log_uniform(HIGH_EDGE_HZ, rng)) ** (2 * rng.integers(2, 9))
    octaves = np.arange(6, 15, 0.5)
    resonances = np.interp(np.log2(hertz), octaves, rng.normal(0, RESONANCE_DB, len(octaves)))
    response = 10 ** (resonances / 20) / np.sqrt((1 + below) * (1 + above))
    return fft.irfft(fft.rfft(audio, size) * response.astype("f"), size)[..., : audio.shape[-1]]


def _limiter_gain(mixture: np.ndarray, rate: int, rng: np.random.Generator) -> np.ndarray:
    """Return the smooth (time,) gain that holds (…, time) under a ceiling, and then restores it."""
    peaks = np.abs(np.atleast_2d(mixture)).max(0) + 1e-20
    ceiling = 10 ** (rng.uniform(*LIMITING_DB) / 20)
    span = round(_log_uniform(LIMITER_SECONDS, rng) * rate) | 1
    needed = ndimage.minimum_filter1d(np.minimum(1, ceiling * peaks.max() / peaks), span)
    return ndimage.uniform_filter1d(needed, span) / ceiling


def _coded(mixture: np.ndarray, rate: int, rng: np.random.Generator) -> np.ndarray:
    """Pass (…, time) through Vorbis at a low quality. Unlike MP3, it takes any rate and length."""
    peak = np.abs(mixture).max() + 1e-20
    file = io.BytesIO()
    effort = rng.uniform(0.6, 1.0)
    soundfile.write(file, mixture.T / peak, rate, "VORBIS", format="OGG", compression_level=effort)
    file.seek(0)
    return peak * soundfile.read(file, dtype="float32")[0].T


class TreatedMixtures:
    """Examples whose mixtures sometimes pass through the effects of `settings`.

    Coding and clipping change the mixture alone, and the others its sources too.
    """

    def __init__(self, examples: Examples, settings: Augmentation, sample_rate: int) -> None:
        self.examples = examples
        self.settings = settings
        self.rate = sample_rate

    def _treat(self, sources: np.ndarray, mixture: np.ndarray, rng: np.random.Generator) -> None:
        """Change one example's (source, …, time) and (…, time) in place."""
        settings = self.settings
        if settings.downmix and rng.random() < settings.downmix:
            sources[:] = sources.mean(1, keepdims=True)
            mixture[:] = mixture.mean(0)
        if settings.small_device and rng.random() < settings.small_device:
            both = _through_a_small_device(np.concatenate([sources, mixture[None]]), self.rate, rng)
            sources[:] = both[:-1]
            mixture[:] = both[-1]
        if settings.limiting and rng.random() < settings.limiting:
            gain = _limiter_gain(mixture, self.rate, rng)
            sources *= gain
            mixture *= gain
        if settings.lossy and rng.random() < settings.lossy:
            mixture[:] = _coded(mixture, self.rate, rng)

    def draw(self, count: int, rng: np.random.Generator) -> Batch:
        batch = self.examples.draw(count, rng)
        mixture = batch["mixture"]
        for sources, mixed in zip(batch["sources"].numpy(), mixture.numpy(), strict=True):
            if self.settings.apart and rng.random() < self.settings.apart:
                sources[:] = set_apart(sources, rng)
                mixed[:] = np.tensordot(batch["weights"].numpy(), sources, 1)
            self._treat(sources, mixed, rng)
        limit_db = rng.uniform(*CLIPPING_DB, count) * (rng.random(count) < self.settings.clipping)
        limit = mixture.flatten(1).abs().amax(1) * torch.from_numpy(10 ** (limit_db / 20)).float()
        limit = limit.view(-1, *[1] * (mixture.ndim - 1))
        return batch | {"mixture": mixture.clamp(-limit, limit)}
