"""Finding the copies of a recording, whatever their name, format, rate, level or tags.

A sketch is a random projection of the waveform onto a few numbers. It keeps the angles between
waveforms, so copies have nearly parallel sketches, and other recordings nearly orthogonal ones.
"""

import os
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

from datamodules.caching.audio import SILENCE
from datamodules.caching.digests import content_digest
from datamodules.scanning.catalog import Stream
from priorsep.audio.reading import AudioError, AudioFile
from priorsep.audio.resampling import resample_blocks
from priorsep.dsp.preparation import strongest_axis, without_offset
from priorsep.files import atomic
from priorsep.metrics.blocks import evenly
from priorsep.runtime.progress import track

RATE = 16000
SIZE = 64
SECONDS = 60  # Of sound, after which the rest of a file is not read.
ALIKE = 0.95  # The correlation from which two waveforms are one recording.
ROWS = 256  # Sketches that are compared with all earlier ones at once.


def _sketch(file: AudioFile) -> np.ndarray:
    """Return a (SIZE,) unit vector, or zeros for silence."""
    mono = strongest_axis(without_offset(file.blocks(), file.sample_rate), file.sample_rate)
    total = np.zeros(SIZE, np.float32)
    heard = 0
    for number, block in enumerate(evenly(resample_blocks(mono, file.sample_rate, RATE), RATE)):
        second = np.pad(block.numpy(), (0, RATE - len(block)))
        signs = 1 - 2 * np.random.default_rng(number).integers(2, size=RATE, dtype=np.int8)
        total += (signs * second).reshape(-1, SIZE).sum(0)
        heard += second.std() > SILENCE
        if heard == SECONDS:
            break
    return total / np.linalg.norm(total) if heard else 0 * total


def _cached_sketch(stream: Stream, cache: Path) -> np.ndarray:
    """An unreadable file counts as silent here. It is named when it is decoded."""
    try:
        digest = content_digest(stream.path, cache)
        path = cache / "sketches-1" / digest[:2] / f"{digest[2:34]}-{stream.number}"
        if path.exists() and len(stored := np.fromfile(path, np.float32)) == SIZE:
            return stored
        sketch = _sketch(AudioFile(*stream))
    except AudioError:
        return np.zeros(SIZE, np.float32)
    with atomic(path, durable=False) as partial:
        sketch.tofile(partial)
    return sketch


def originals(streams: Iterable[Stream], cache: Path) -> dict[Stream, Stream]:
    """Map each stream that has sound to the first of its copies, which may be itself."""
    distinct = list(dict.fromkeys(streams))
    pool = ThreadPoolExecutor(min(8, os.cpu_count() or 1))
    try:
        pending = pool.map(lambda stream: _cached_sketch(stream, cache), distinct)
        sketches = np.array(list(track(pending, "Looking for copies", len(distinct))))
    finally:
        pool.shutdown(cancel_futures=True)
    found: dict[Stream, Stream] = {}
    for start in range(0, len(distinct), ROWS):
        alike = np.abs(sketches[start : start + ROWS] @ sketches[: start + ROWS].T) > ALIKE
        for stream, row in zip(distinct[start : start + ROWS], alike, strict=True):
            if row.any():
                found[stream] = found.get(distinct[row.argmax()], stream)
    return found
