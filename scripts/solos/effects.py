"""What a studio does to a sound, with random settings. All map (time,) to (time,)."""

import io
from functools import cache

import numpy as np
import soundfile
from numpy.random import Generator
from scipy import fft, signal

from scripts.solos.sets import Sets
from scripts.solos.sounds import (
    RATE,
    Sound,
    gain,
    log_uniform,
    pick,
    read_at,
    times,
    unit,
    wander,
)
from scripts.synthesis.rooms import draw_room, read_halls


def lowpass(sound: Sound, hertz: float, order: int = 2) -> Sound:
    """Apply a Butterworth low-pass."""
    sections = signal.butter(order, hertz, fs=RATE, output="sos")
    return signal.sosfilt(sections, sound).astype(np.float32)


def highpass(sound: Sound, hertz: float, order: int = 2) -> Sound:
    """Apply a Butterworth high-pass."""
    sections = signal.butter(order, hertz, "highpass", fs=RATE, output="sos")
    return signal.sosfilt(sections, sound).astype(np.float32)


def colour(
    sound: Sound, depth_db: float, rng: Generator, tilt: float = 0, knots: int = 14
) -> Sound:
    """Equalise by a random curve, of `depth_db` RMS, that rises `tilt` dB an octave."""
    size = fft.next_fast_len(len(sound) + 1024, real=True)
    octaves = np.linspace(np.log2(40), np.log2(RATE / 2), knots)
    levels = rng.normal(0, depth_db, knots) + tilt * (octaves - np.log2(500))
    response = np.interp(fft.rfftfreq(size, 1 / RATE), 2**octaves, 10 ** (levels / 20))
    return fft.irfft(fft.rfft(sound, size) * response.astype(np.float32), size)[: len(sound)]


def drive(sound: Sound, amount: float, rng: Generator) -> Sound:
    """Clip softly and unevenly, as a valve does. An `amount` of 1 bends at the RMS."""
    bias = float(rng.uniform(0, 0.4))
    return unit(highpass(np.tanh(amount * unit(sound) + bias) - np.tanh(bias), 20, 1))


def compress(sound: Sound, rng: Generator) -> Sound:
    """Turn the loud parts down, with a random threshold, ratio, attack and release."""
    sound = unit(sound)
    frame = RATE // 500
    power = np.square(sound[: len(sound) // frame * frame]).reshape(-1, frame).mean(1)
    over = np.maximum(10 * np.log10(power + 1e-9) - rng.uniform(-14, 3), 0) * rng.uniform(0.4, 0.9)
    attack = 1 / log_uniform(1, 15, rng)
    release = 1 / log_uniform(20, 150, rng)
    held = 0.0
    reduction = []
    for wanted in over.tolist():
        held += (wanted - held) * (attack if wanted > held else release)
        reduction.append(held)
    factors = (10 ** (-np.array(reduction) / 20)).astype(np.float32)
    return unit(sound * read_at(factors, np.arange(len(sound)) / frame))


def amplify(sound: Sound, rng: Generator) -> Sound:
    """Play a guitar through a clean, a crunching or a high-gain amplifier and its cabinet."""
    sound = colour(highpass(sound, log_uniform(70, 600, rng), 1), 3, rng, rng.uniform(0, 3))
    sound = drive(sound, log_uniform(*pick([(0.1, 0.5), (0.5, 4), (4, 50)], rng), rng), rng)
    sound = colour(sound, 3.5, rng, knots=60)
    return unit(highpass(lowpass(sound, rng.uniform(3200, 6500), 4), rng.uniform(60, 150)))


def chorus(sound: Sound, rng: Generator) -> Sound:
    """Add a copy whose delay sways."""
    sway = np.sin(2 * np.pi * log_uniform(0.3, 5, rng) * times(len(sound)))
    delay = rng.uniform(0.004, 0.025) + log_uniform(0.0003, 0.002, rng) * sway
    return sound + gain(-8, 0, rng) * read_at(sound, np.arange(len(sound)) - RATE * delay)


def double(sound: Sound, rng: Generator) -> Sound:
    """Return what passes for a second take: a copy that drifts in time and pitch."""
    delay = rng.uniform(0.015, 0.04) + 0.004 * wander(len(sound), 0.5 * RATE, rng)
    return colour(read_at(sound, np.arange(len(sound)) - RATE * delay), 2, rng)


def echo(sound: Sound, rng: Generator) -> Sound:
    """Add three fading repeats."""
    delay = int(RATE * log_uniform(0.08, 0.5, rng))
    feedback = gain(-18, -6, rng)
    out = sound.copy()
    repeat = lowpass(sound, rng.uniform(2000, 9000))
    for number in range(1, 4):
        out[number * delay :] += feedback**number * repeat[: -number * delay]
    return out


@cache
def _halls(sets: Sets) -> list[Sound]:
    return read_halls(sets.files("halls"), RATE)


def room(sound: Sound, sets: Sets, wet_db: tuple[float, float], rng: Generator) -> Sound:
    """Add a real hall or a synthetic room, at a level in the range `wet_db` against the sound."""
    response = draw_room(RATE, rng, _halls(sets), measured=0.3)
    wet = signal.fftconvolve(sound, response)[: len(sound)]
    return unit(unit(sound) + gain(*wet_db, rng) * unit(wet))


def lossy(sound: Sound, rng: Generator) -> Sound:
    """Code as MP3 at a low or middling rate, and decode."""
    file = io.BytesIO()
    peaked = 0.7 * sound / (np.abs(sound).max() + 1e-12)
    soundfile.write(file, peaked, RATE, format="MP3", compression_level=rng.uniform(0.5, 0.95))
    file.seek(0)
    return np.resize(soundfile.read(file, dtype="float32")[0], len(sound))


def deliver(sound: Sound, narrow: float, rng: Generator) -> Sound:
    """Sometimes code lossily, and with probability `narrow` keep only what a low rate holds."""
    if rng.random() < 0.08:
        sound = lossy(sound, rng)
    if rng.random() < narrow:
        edge = pick([3700, 7600, 7600, 7600, 7600, 7600, 7600, 10500], rng)
        taps = signal.firwin(255, edge, fs=RATE).astype(np.float32)
        sound = signal.oaconvolve(sound, taps, "same")
    return unit(sound)
