"""Finding the copies of a recording, whatever their name, format, rate, level, delay or tags.

A sketch is a random projection of the waveform onto a few numbers. It keeps the angles between
waveforms, so copies have nearly parallel sketches, and other recordings nearly orthogonal ones.
A second one, of the fine structure of the spectrum's magnitude, is the same after any delay. It
cannot do alone, since a codec buries that structure between the partials of a single note.
"""

import functools
from collections.abc import Iterable
from pathlib import Path

import numpy as np
from scipy.fft import rfft
from scipy.ndimage import uniform_filter1d

from datamodules.caching.audio import SILENCE, on_threads
from datamodules.caching.digests import content_digest
from datamodules.scanning.catalog import Stream
from priorsep.audio.reading import AudioError, AudioFile
from priorsep.audio.resampling import resample_blocks
from priorsep.dsp.preparation import strongest_axis, without_offset
from priorsep.files import atomic
from priorsep.metrics.blocks import evenly

RATE = 16000
SIZE = 128
SECONDS = 60  # Of sound, after which the rest of a file is not read.
ALIKE = (0.95, 0.93)  # The correlations from which two waveforms, or spectra, are one recording.
SPECTRUM = 2**20  # Points of the transform. A quarter as many bins reach 4 kHz.
FINE = 256  # Bins, about 4 Hz. What changes more slowly is timbre, which recordings share.
COMPRESSION = 0.4  # Of the magnitude. Without it, two strokes of one piano key would be copies.
ROWS = 256  # Sketches that are compared with all earlier ones at once.


def _projected(values: np.ndarray, seed: int) -> np.ndarray:
    """Map a multiple of SIZE values to (SIZE,)."""
    signs = 1 - 2 * np.random.default_rng(seed).integers(2, size=len(values), dtype=np.int8)
    return (signs * values).reshape(-1, SIZE).sum(0)


def _sketches(file: AudioFile) -> np.ndarray:
    """Return (2, SIZE) unit vectors, of the waveform and of the spectrum, or zeros for silence."""
    mono = strongest_axis(without_offset(file.blocks(), file.sample_rate), file.sample_rate)
    both = np.zeros((2, SIZE), np.float32)
    heard = 0
    sound: list[np.ndarray] = []
    for number, block in enumerate(evenly(resample_blocks(mono, file.sample_rate, RATE), RATE)):
        second = np.pad(block.numpy(), (0, RATE - len(block)))
        both[0] += _projected(second, number)
        heard += second.std() > SILENCE
        if heard and len(sound) < SECONDS:
            sound.append(second)
        if heard == SECONDS:
            break
    if not heard:
        return 0 * both
    spectrum = np.abs(rfft(np.concatenate(sound), SPECTRUM)[: SPECTRUM // 4]) ** COMPRESSION
    both[1] = _projected(spectrum - uniform_filter1d(spectrum, FINE), 0)
    return both / np.linalg.norm(both, axis=1, keepdims=True)


def _cached_sketch(stream: Stream, cache: Path) -> np.ndarray:
    """An unreadable file counts as silent here. It is named when it is decoded."""
    try:
        digest = content_digest(stream.path, cache)
        path = cache / "sketches-2" / digest[:2] / f"{digest[2:34]}-{stream.number}"
        if path.exists() and len(stored := np.fromfile(path, np.float32)) == 2 * SIZE:
            return stored.reshape(2, SIZE)
        sketch = _sketches(AudioFile(*stream))
    except AudioError:
        return np.zeros((2, SIZE), np.float32)
    with atomic(path, durable=False) as partial:
        sketch.tofile(partial)
    return sketch


def originals(streams: Iterable[Stream], cache: Path) -> dict[Stream, Stream]:
    """Map each stream that has sound to the first of its copies, which may be itself."""
    distinct = list(dict.fromkeys(streams))
    sketch = functools.partial(_cached_sketch, cache=cache)
    sketches = np.array(on_threads(sketch, distinct, "Looking for copies"))
    found: dict[Stream, Stream] = {}
    for start in range(0, len(distinct), ROWS):
        kinds = zip(sketches[: start + ROWS].swapaxes(0, 1), ALIKE, strict=True)
        alike = np.any([np.abs(kind[start:] @ kind.T) > least for kind, least in kinds], 0)
        for stream, row in zip(distinct[start : start + ROWS], alike, strict=True):
            if row.any():
                found[stream] = found.get(distinct[row.argmax()], stream)
    return found
