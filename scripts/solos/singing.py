"""Speech made to sing: its vowels are held, and its pitch follows a random tune.

Two methods with different artefacts share the work, so that a model cannot take either's for the
mark of a voice: the WORLD vocoder, and overlap-add of the recording's own pitch periods.
"""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pyworld
from numpy.random import Generator
from scipy import ndimage, signal

from scripts.solos.effects import colour, compress, double, drive, echo, highpass, lowpass, room
from scripts.solos.parts import SCALES
from scripts.solos.sets import Sets
from scripts.solos.sounds import (
    LENGTH,
    RATE,
    Sound,
    at_speed,
    gain,
    load,
    log_uniform,
    pick,
    read_at,
    unit,
    wander,
)

FRAME = RATE // 100
FRAME_MS = 1000 * FRAME / RATE
HELD_OUT_SINGER = "guelcin"
SPEECH_SECONDS = 4


def _pitch(speech: Sound) -> np.ndarray:
    """Return each frame's pitch in Hz, or zero."""
    low = signal.resample_poly(speech, 1, 4).astype(np.float64)
    rough, places = pyworld.dio(low, RATE // 4, 65, 500, frame_period=FRAME_MS, allowed_range=0.15)
    return pyworld.stonemask(low, rough, places, RATE // 4)[: len(speech) // FRAME]


def _timing(hertz: np.ndarray, loudness: np.ndarray, rng: Generator) -> np.ndarray:
    """Return for each sung frame the fractional frame of speech that it comes from."""
    vowels, count = ndimage.label(
        (hertz > 0) & (loudness > 0.4 * ndimage.maximum_filter(loudness, 15))
    )
    usual = log_uniform(1.7, 5.5, rng)
    holds = np.clip(usual * np.exp(rng.normal(0, 0.6, count + 1)), 1, 14)
    holds[0] = 1
    ends = np.cumsum(ndimage.uniform_filter1d(holds[vowels], 3))
    return np.interp(np.arange(int(ends[-1])), ends, np.arange(len(hertz)))


def _degrees(voiced: np.ndarray, rng: Generator) -> np.ndarray:
    """Return each frame's degree of the scale. A note ends at a consonant or after a while."""
    degrees = np.zeros(len(voiced), int)
    degree = 0
    left = 0
    for frame in range(len(voiced)):
        if left <= 0 or (voiced[frame] and not voiced[frame - 1]):
            degree = int(np.clip(degree + pick([-3, -2, -1, -1, 0, 0, 1, 1, 2, 3], rng), -4, 4))
            left = int(log_uniform(18, 130, rng))
        degrees[frame] = degree
        left -= 1
    return degrees


def _intonation(notes: np.ndarray, voiced: np.ndarray, rng: Generator) -> np.ndarray:
    """Turn steps in semitones into a sung line, with slides, scoops, drift and vibrato."""
    count = len(notes)
    line = ndimage.gaussian_filter1d(notes.astype(float), log_uniform(1, 5, rng))
    sounding = ndimage.gaussian_filter1d(voiced.astype(float), rng.uniform(2, 7))
    line -= rng.uniform(0, 4) * (1 - sounding)
    line += log_uniform(0.05, 0.35, rng) * wander(count, 18, rng)
    line += log_uniform(0.02, 0.12, rng) * wander(count, 2, rng)
    phase = np.cumsum(rng.uniform(4.5, 6.8) + 0.4 * wander(count, 30, rng)) * FRAME / RATE
    depth = pick([0, 0.15, 0.3, 0.6], rng) * np.clip(0.6 + wander(count, 50, rng), 0, 1.4)
    return line + depth * np.sin(2 * np.pi * phase)


def _vocode(
    speech: Sound,
    hertz: np.ndarray,
    timing: np.ndarray,
    tunes: Sequence[np.ndarray],
    rng: Generator,
) -> list[Sound]:
    """Sing each tune, given in Hz a frame, with WORLD."""
    samples = speech.astype(np.float64)
    places = np.arange(len(hertz)) * FRAME / RATE
    envelope = np.log(pyworld.cheaptrick(samples, hertz, places, RATE, fft_size=1024) + 1e-12)
    before = np.minimum(timing.astype(int), len(hertz) - 2)
    share = (timing - before)[:, None]
    envelope = np.exp((1 - share) * envelope[before] + share * envelope[before + 1])
    octaves = np.log2(
        (np.arange(envelope.shape[1]) + 1) * RATE / 1024 / log_uniform(3000, 9000, rng)
    )
    breath = 1 / (1 + 2 ** (-rng.uniform(1, 2.2) * octaves))
    noise = np.clip(breath * np.exp(0.4 * wander(len(timing), 20, rng))[:, None], 0.001, 0.99)
    return [pyworld.synthesize(tune, envelope, noise, RATE, FRAME_MS) for tune in tunes]


def _pitch_marks(speech: Sound, hertz: np.ndarray) -> np.ndarray:
    """Return a sample at the same place in each period, and one each 5 ms where there is none."""
    smooth = lowpass(speech, 900)
    marks = [FRAME]
    while marks[-1] < (len(hertz) - 4) * FRAME:
        pitch = hertz[marks[-1] // FRAME]
        if pitch > 60:
            period = RATE / pitch
            first = marks[-1] + int(0.8 * period)
            marks.append(first + int(np.argmax(smooth[first : first + int(0.4 * period)])))
        else:
            marks.append(marks[-1] + FRAME // 2)
    return np.array(marks)


def _overlap_periods(
    speech: Sound,
    hertz: np.ndarray,
    timing: np.ndarray,
    tunes: Sequence[np.ndarray],
    rng: Generator,
) -> list[Sound]:
    """Sing each tune by laying the recording's periods out at the new pitch."""
    marks = _pitch_marks(speech, hertz) + 2 * FRAME
    padded = np.pad(speech, 2 * FRAME)
    voices = []
    index = np.interp(timing * FRAME + 2 * FRAME, marks, np.arange(len(marks)))
    index = np.minimum(index, len(marks) - 2.001)
    for tune in tunes:
        out = np.zeros((len(timing) + 4) * FRAME, np.float32)
        place = 0.0
        while place < (len(timing) - 1) * FRAME:
            frame = int(place / FRAME)
            period = RATE / tune[frame] if tune[frame] else FRAME / 2
            exact = index[frame] + (index[frame + 1] - index[frame]) * (place / FRAME - frame)
            mark = int(exact)
            share = exact % 1 if tune[frame] else 0
            half = min(marks[mark + 1] - marks[mark], int(1.3 * period), 2 * FRAME - 1)
            first, second = (padded[m - half : m + half + 1] for m in marks[mark : mark + 2])
            grain = (first + share * (second - first)) * np.hanning(2 * half + 1)
            grain[1:] += place % 1 * (grain[:-1] - grain[1:])
            start = int(place) + 2 * FRAME - half
            out[start : start + len(grain)] += gain(-0.4, 0.4, rng) * grain
            place += period
        voices.append(out)
    return voices


def sing(speech: Sound, rng: Generator) -> Sound:
    """Return the speech sung, sometimes in harmony. Speech without a clear pitch stays spoken."""
    hertz = _pitch(speech)
    if (hertz > 0).mean() < 0.25:
        return speech
    loudness = speech[: len(hertz) * FRAME].reshape(-1, FRAME).std(1)
    timing = _timing(hertz, loudness, rng)
    voiced = hertz[np.round(timing).astype(int)] > 0
    spoken = np.median(hertz[hertz > 0])
    centre = min(spoken * 2 ** (rng.uniform(0, 16) / 12), rng.uniform(400, 650))
    scale = np.array(pick(SCALES, rng))
    degrees = _degrees(voiced, rng)
    inflection = 12 * np.log2(np.where(hertz > 0, hertz, spoken) / spoken)
    inflection = np.clip(inflection - ndimage.median_filter(inflection, 15), -2, 2)
    inflection = rng.uniform(0, 0.8) * read_at(inflection, timing)
    tunes = []
    for interval in pick([[0]] * 7 + [[0, 0], [0, 2], [0, 2, -3]], rng):
        notes = 12 * ((degrees + interval) // 7) + scale[(degrees + interval) % 7]
        tunes.append(voiced * centre * 2 ** ((_intonation(notes, voiced, rng) + inflection) / 12))
    voices = pick([_vocode, _overlap_periods], rng)(speech, hertz, timing, tunes, rng)
    sound = unit(voices[0]) + sum(gain(-8, -1, rng) * unit(voice) for voice in voices[1:])
    # A singer holds a vowel at one level, where a speaker lets it fall.
    levels = ndimage.gaussian_filter1d(read_at(loudness, timing), 3) / loudness.max()
    lift = np.maximum(levels, 0.08) ** -rng.uniform(0.2, 0.7)
    return unit(sound * read_at(lift, np.arange(len(sound)) / FRAME))


def _vowels(sets: Sets, rng: Generator) -> Sound:
    """Return a real singer's held notes and slides, one after another."""
    paths = sets.files("legato_vocal_tutorial", "vowel_*.wav")
    notes = [unit(load(pick(paths, rng), rng.uniform(0.6, 2))) for _ in range(6)]
    faded = [note * signal.windows.tukey(len(note), 0.15) for note in notes]
    return unit(at_speed(np.concatenate(faded), log_uniform(0.85, 1.35, rng)))


def _real_song(sets: Sets, held_out: bool, rng: Generator) -> Sound:
    """Return a stretch of real solo singing, transposed."""
    paths = [p for p in sets.files("makam") if (p.parent.name == HELD_OUT_SINGER) == held_out]
    return unit(at_speed(load(pick(paths, rng)), log_uniform(0.8, 1.25, rng))[:LENGTH])


def vocals(speeches: Sequence[Path], sets: Sets, held_out: bool, rng: Generator) -> Sound:
    """Return real singing, or a line from one of the clean `speeches`, produced as a lead vocal."""
    kind = rng.random()
    if kind < 0.05:
        sound = _vowels(sets, rng)
    elif kind < 0.3:
        sound = _real_song(sets, held_out, rng)
    elif kind < 0.4:
        sound = at_speed(load(pick(speeches, rng), 8), log_uniform(0.85, 1.3, rng))
    else:
        speech = load(pick(speeches, rng), SPEECH_SECONDS)
        sound = sing(at_speed(speech, log_uniform(0.95, 1.15, rng)), rng)
    sound = highpass(np.pad(sound, (0, RATE // 3)), rng.uniform(70, 220))
    presence = highpass(sound, log_uniform(700, 3000, rng), 1)
    sound = colour(sound + gain(-6, 14, rng) * presence, 2, rng)
    if rng.random() < 0.7:
        sound = compress(sound, rng)
    if rng.random() < 0.2:
        sound = drive(sound, log_uniform(0.2, 1.5, rng), rng)
    if rng.random() < 0.15:
        sound = sound + gain(-8, 0, rng) * double(sound, rng)
    if rng.random() < 0.25:
        sound = echo(sound, rng)
    return room(sound, sets, (-20, -4), rng) if rng.random() < 0.7 else sound
