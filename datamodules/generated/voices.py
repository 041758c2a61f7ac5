"""The kinds of sound in the generated background. Each returns (length,) samples at `rate` Hz.

Models depend on exactly what these generate, so add a kind rather than change one.
"""

import numpy as np
from numpy.random import Generator
from scipy import fft

SECONDS = 4
CONTROL_RATE = 250  # In Hz, of envelopes and glides.
STEPS = SECONDS * CONTROL_RATE
PARTIALS = 40


def _between(low: float, high: float, rng: Generator) -> float:
    """Draw log-uniformly."""
    return float(low * (high / low) ** rng.random())


def _wander(hertz: float, rng: Generator) -> np.ndarray:
    """Return a smooth (STEPS,) curve of unit variance that changes at up to about `hertz`."""
    spectrum = fft.rfft(rng.standard_normal(STEPS))
    curve = fft.irfft(spectrum / (1 + (np.arange(len(spectrum)) / (SECONDS * hertz)) ** 4), STEPS)
    return (curve - curve.mean()) / curve.std()


def _stretch(controls: np.ndarray, length: int) -> np.ndarray:
    """Interpolate (…, STEPS) linearly to (…, length)."""
    controls = controls.astype(np.float32)
    slopes = np.diff(controls, append=controls[..., -1:])
    ramp = np.linspace(0, 1, -(-length // STEPS), endpoint=False, dtype=np.float32)
    return (controls[..., None] + slopes[..., None] * ramp).reshape(*controls.shape[:-1], -1)[
        ..., :length
    ]


def _gate(hertz: float, threshold: float, rng: Generator) -> np.ndarray:
    """Return a (STEPS,) envelope that opens and shuts."""
    return np.clip(_between(1, 5, rng) * (_wander(hertz, rng) - threshold), 0, 1)


def _noise(
    length: int,
    rate: int,
    rng: Generator,
    hertz: tuple[float, float] | None = None,
    widest: float = 2.5,
) -> np.ndarray:
    """Return unit noise around a frequency within `hertz`, up to `widest` octaves wide."""
    low, high = hertz or (50, rate / 2)
    centre = _between(low, high, rng)
    octaves = np.log2((fft.rfftfreq(length, 1 / rate) + 10) / centre)
    shape = np.exp(-np.abs(octaves) / rng.uniform(0.3, widest))
    noise = fft.irfft(fft.rfft(rng.standard_normal(length)) * shape, length)
    return noise / noise.std()


def gliding(length: int, rate: int, rng: Generator) -> np.ndarray:
    """One harmonic tone with moving pitch and resonances, and hiss between its phrases."""
    pace = _between(1.5, 7, rng)
    depth = _between(0.03, 0.35, rng)
    octaves = depth * _wander(pace * rng.uniform(0.3, 1), rng)
    octaves += _between(0.002, 0.03, rng) * _wander(30, rng)
    pitch = _between(75, 400, rng) * 2**octaves
    hertz = pitch * np.arange(1, PARTIALS + 1)[:, None]
    decibels = -rng.uniform(4, 13) * np.log2(hertz / pitch)
    for centre in np.geomspace(400, 3500, 4) * np.exp(rng.normal(0, 0.25, 4)):
        moving = centre * 2 ** (rng.uniform(0, 0.5) * _wander(pace, rng))
        decibels += rng.uniform(5, 25) / (1 + ((hertz - moving) / (60 + 0.1 * moving)) ** 2)
    gains = 10 ** (decibels / 20) * (hertz < 0.48 * rate)
    gate = _gate(pace, rng.uniform(-0.8, 0.3), rng)
    gains *= gate * 10 ** (0.2 * _wander(pace, rng)) / (np.linalg.norm(gains, axis=0) + 1e-9)
    turns = (np.cumsum(_stretch(pitch, length), dtype=np.float64) / rate % 1).astype(np.float32)
    orders = np.arange(1, PARTIALS + 1, dtype=np.float32)[:, None]
    phases = rng.uniform(0, _between(0.1, 1, rng), (PARTIALS, 1)).astype(np.float32)
    sound = (_stretch(gains, length) * np.sin(2 * np.pi * (orders * turns + phases))).sum(0)
    for envelope in (gate * _between(0.005, 0.1, rng), (1 - gate) * _gate(pace, 0.5, rng) / 3):
        sound += _stretch(envelope, length) * _noise(length, rate, rng)
    return sound + _between(0.001, 0.05, rng) * _noise(length, rate, rng)


def ringing(length: int, rate: int, rng: Generator) -> np.ndarray:
    """Overlapping tones of fixed pitch, each with an attack and a decay."""
    sound = np.zeros(length, np.float32)
    orders = np.arange(1, 17, dtype=np.float32)[:, None]
    centre = _between(120, 700, rng)
    tilt = rng.uniform(0.7, 2.5)
    decay = _between(0.3, 6, rng)
    attack = _between(0.002, 0.04, rng)
    stiffness = _between(1e-6, 3e-3, rng)
    chords = rng.integers(-rate // 2, length, int(_between(4, 24, rng)))
    for start in np.repeat(chords, rng.integers(1, 4, len(chords))).clip(0):
        time = (
            np.arange(min(length - start, int(_between(0.2, 2.5, rng) * rate)), dtype=np.float32)
            / rate
        )
        hertz = centre * 2 ** rng.normal(0, 0.9) * orders * np.sqrt(1 + stiffness * orders**2)
        gains = orders**-tilt * np.exp(rng.normal(0, 0.7, orders.shape)) * (hertz < 0.48 * rate)
        phases = rng.uniform(0, 7, orders.shape).astype("f")
        waves = np.sin(2 * np.pi * hertz * time + phases) * np.exp(-decay * orders**0.5 * time)
        envelope = np.minimum(time / attack, 1) * np.minimum(time[::-1] / 0.1, 1)
        sound[start : start + len(time)] += (gains.T.astype("f") @ waves)[0] * envelope
    return sound


def rattling(length: int, rate: int, rng: Generator) -> np.ndarray:
    """Bursts of noise, from clicks to a steady wash."""
    sound = np.zeros(length)
    for _ in range(rng.integers(1, 4)):
        hits = rng.random(STEPS) * (rng.random(STEPS) < _between(1, 8, rng) / CONTROL_RATE)
        tail = np.exp(-np.arange(STEPS) / (CONTROL_RATE * _between(0.01, 0.6, rng)))
        envelope = np.convolve(hits, tail)[:STEPS] + _between(0.001, 0.1, rng)
        sound += _stretch(envelope, length) * _noise(length, rate, rng)
    return sound


def struck(length: int, rate: int, rng: Generator) -> np.ndarray:
    """Tones of fixed pitch that begin with a knock and may be as short as a syllable."""
    sound = np.zeros(length, np.float32)
    orders = np.arange(1, 17, dtype=np.float32)[:, None]
    centre = _between(110, 600, rng)
    spread = rng.uniform(0.2, 1)
    tilt = rng.uniform(0.7, 3)
    decay = _between(0.5, 10, rng)
    stiffness = _between(1e-6, 3e-3, rng)
    held, release, attack = (_between(*x, rng) for x in ((0.06, 0.8), (0.01, 0.2), (0.002, 0.03)))
    knock = _noise(length, rate, rng, (100, 900), 1.2) * _between(0.03, 0.7, rng)
    knock *= np.exp(-np.arange(length) / rate / _between(0.015, 0.2, rng))
    chords = rng.integers(length, size=int(_between(3, 40, rng)))
    for start in np.repeat(chords, rng.integers(1, rng.integers(2, 5), len(chords))):
        end = held * _between(0.5, 2, rng)
        size = min(length - int(start), int((end + 5 * release) * rate))
        time = np.arange(size, dtype=np.float32) / rate
        hertz = centre * 2 ** rng.normal(0, spread) * orders * np.sqrt(1 + stiffness * orders**2)
        gains = orders**-tilt * np.exp(rng.normal(0, 0.8, orders.shape)) * (hertz < 0.48 * rate)
        phases, beats = rng.uniform(0, 7, (2, *orders.shape)).astype("f")
        waves = np.sin(2 * np.pi * hertz * time + phases) * np.exp(-decay * orders**0.5 * time)
        waves *= 1 + 0.4 * np.cos(2 * beats * time)
        tone = (gains.T.astype("f") @ waves)[0] * np.exp(-np.maximum(time - end, 0) / release)
        note = (tone + knock[: len(time)]) * np.minimum(time / attack, 1)
        sound[start : start + len(time)] += _between(0.3, 1, rng) * note
    return sound + sound.std() * _between(0.001, 0.05, rng) * _noise(length, rate, rng)
