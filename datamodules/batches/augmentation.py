"""Random changes that make a few solos stand for many."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import fft

from datamodules.batches.crops import Bank
from priorsep.errors import UserError, check_range

KNOTS = 10  # Of the equaliser.


@dataclass(frozen=True)
class Augmentation:
    """What may happen to each training solo, independently. All are off by default.

    Args:
        gain_db: The level changes by up to this.
        speed: Speed and pitch change by up to this share.
        equaliser_db: Standard deviation of a smooth random frequency response.
        reverb: Probability of a synthetic room. In stereo, each channel has its own reflections.
        pause: Probability that a stretch is muted, which may be the whole crop.
        absent: Probability that the whole crop is muted, which teaches a model empty stems.
        clipping: Probability that a mixture is clipped, as by a recorder that was set too loud.
            Its sources stay as they are.
        reverb_db: Highest level of a room against the direct sound. The lowest is −20 dB.
        small_device: Probability that a mixture, with its sources, loses its bass and its treble,
            as through a phone's microphone or loudspeaker.
        limiting: Probability that a mixture, with its sources, goes through a peak limiter.
        lossy: Probability that a mixture goes through a lossy codec. Its sources stay as they are.
        place: In stereo, a source moves by up to this share of the way to one side.
        width: In stereo, the probability that a source is made wider.
        doubling: In stereo, the probability that one side gets a late, detuned copy of a source.
        downmix: In stereo, the probability that a mixture, with its sources, is made mono.
        apart: In stereo, the probability that a mixture's sources are set far apart: hard left and
            right, in opposite phase, or anywhere between.
    """

    gain_db: float = 0.0
    speed: float = 0.0
    equaliser_db: float = 0.0
    reverb: float = 0.0
    pause: float = 0.0
    absent: float = 0.0
    clipping: float = 0.0
    reverb_db: float = 0.0
    small_device: float = 0.0
    limiting: float = 0.0
    lossy: float = 0.0
    place: float = 0.0
    width: float = 0.0
    doubling: float = 0.0
    downmix: float = 0.0
    apart: float = 0.0

    def __post_init__(self) -> None:
        check_range(0, 60, gain_db=self.gain_db, equaliser_db=self.equaliser_db)
        check_range(
            0, 1, speed=self.speed, reverb=self.reverb, pause=self.pause, absent=self.absent
        )
        check_range(0, 1, clipping=self.clipping, small_device=self.small_device)
        check_range(0, 1, limiting=self.limiting, lossy=self.lossy, downmix=self.downmix)
        check_range(0, 1, place=self.place, width=self.width, doubling=self.doubling)
        check_range(0, 1, apart=self.apart)
        check_range(-20, 60, reverb_db=self.reverb_db)
        if self.reverb_db and not self.reverb:
            raise UserError("reverb_db has no effect while reverb is 0; set reverb, or remove it")

    @property
    def treats_mixtures(self) -> bool:
        """Whether anything happens to a mixture as a whole."""
        effects = (self.clipping, self.small_device, self.limiting, self.lossy)
        return any((*effects, self.downmix, self.apart))

    @property
    def places_sources(self) -> bool:
        """Whether anything changes a source's stereo image."""
        return bool(self.place or self.width or self.doubling)


@lru_cache(8)
def _interpolation(size: int, sample_rate: int) -> np.ndarray:
    """Return the (bin, KNOTS) weights of knots that lie evenly over the octaves."""
    octaves = np.log2(fft.rfftfreq(size, 1 / sample_rate) + 40)
    knots = np.linspace(octaves[0], octaves[-1], KNOTS)
    return np.stack([np.interp(octaves, knots, row) for row in np.eye(KNOTS)], dtype="f").T


def _deviation(audio: np.ndarray) -> np.floating:
    """Return `audio.std()`, in half its time."""
    centred = audio.ravel() - audio.sum() / audio.size
    return np.sqrt(centred @ centred / audio.size)


class AugmentedBank:
    """A bank whose crops are augmented. The layers of a crop change alike.

    With several `channels`, each source has that many successive layers.
    """

    def __init__(
        self, bank: Bank, settings: Augmentation, sample_rate: int, channels: int = 1
    ) -> None:
        self.channels = channels
        self.bank = bank
        self.settings = settings
        self.sample_rate = sample_rate

    def _response(self, size: int, rng: np.random.Generator) -> np.ndarray | None:
        """Return an equaliser's and a room's (…, bin) response on `size` points, unless flat."""
        knots = rng.normal(0, self.settings.equaliser_db, KNOTS).astype(np.float32)
        response = None
        if self.settings.equaliser_db:
            nepers = _interpolation(size, self.sample_rate) @ knots * np.float32(np.log(10) / 20)
            response = np.exp(nepers)
        if rng.random() < self.settings.reverb:
            time = np.arange(min(size, self.sample_rate // 2), dtype=np.float32) / self.sample_rate
            tail = rng.standard_normal((self.channels, len(time)), np.float32)
            tail *= np.exp(-6.9 / rng.uniform(0.15, 1.0) * time)
            level = 10 ** (rng.uniform(-20, self.settings.reverb_db) / 20)
            tail *= level * self.channels**0.5 / np.linalg.norm(tail)
            room = 1 + fft.rfft(tail, size)
            response = room if response is None else response * room
        return response

    def _filtered(self, length: int, rng: np.random.Generator) -> tuple[np.ndarray, str]:
        """Change speed and spectrum with one FFT. Margins absorb what wraps around."""
        lead = self.sample_rate // 3 if self.settings.reverb else 256
        size = fft.next_fast_len(lead + length + 256)
        speed = (1 + self.settings.speed) ** rng.uniform(-1, 1)
        drawn = fft.next_fast_len(round(size * speed))
        audio, label = self.bank.draw(drawn, rng)
        spectrum = fft.rfft(audio)[:, : size // 2 + 1]
        if (response := self._response(size, rng)) is not None:
            by_source = spectrum.reshape(-1, self.channels, spectrum.shape[1])
            spectrum = (by_source * response[..., : spectrum.shape[1]]).reshape(spectrum.shape)
        changed = fft.irfft(spectrum, size)
        changed *= _deviation(audio) / (_deviation(changed) + 1e-12)
        return changed[:, lead : lead + length], label

    def draw(self, length: int, rng: np.random.Generator) -> tuple[np.ndarray, str]:
        """Return float32 (layer, length) audio and its label."""
        settings = self.settings
        filtered = settings.speed or settings.equaliser_db or settings.reverb
        audio, label = (self._filtered if filtered else self.bank.draw)(length, rng)
        audio = audio * 10 ** (rng.uniform(-1, 1) * settings.gain_db / 20)
        if rng.random() < settings.pause:
            centre = rng.uniform(0, length)
            reach = rng.uniform(0.1, 0.9) * length
            distance = np.abs(np.arange(length) - centre) - reach
            audio = audio * np.clip(distance / (0.05 * self.sample_rate), 0, 1)
        if settings.absent and rng.random() < settings.absent:
            audio = np.zeros_like(audio)
        return audio.astype(np.float32, copy=False), label
