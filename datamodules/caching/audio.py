"""Decoded mono audio on disk, of which only the wanted samples are read.

An entry is one clip at one rate: an int64 sample count, the float32 samples, then the float32 RMS
of each frame. Its name hashes the files' content, so a changed file gets a new entry and a moved
one keeps its own. Entries appear by atomic renaming, so any number of processes can share a folder.
"""

import hashlib
import itertools
import os
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import torch
from filelock import FileLock

from datamodules.caching.digests import content_digest, note_intact
from datamodules.scanning.catalog import Channel, Clip, Stream
from priorsep.audio.musdb import StemStream, is_stem_file
from priorsep.audio.reading import AudioError, AudioFile, mono_blocks, read_audio
from priorsep.audio.resampling import resample, resample_blocks
from priorsep.errors import UserError
from priorsep.files import as_path, atomic, remove_partials
from priorsep.metrics.blocks import evenly
from priorsep.runtime.progress import track

VERSION = 3
FRAME = 512
HEADER = 8
SILENCE = 1e-4  # RMS; −80 dBFS.
DYNAMIC_RANGE = 0.01  # Frames more than 40 dB below a clip's loudest count as silent.


def cache_folder(chosen: str | None = None) -> Path:
    """Return `chosen`, $PRIORSEP_CACHE, or `priorsep` in the user's cache folder."""
    base = os.environ.get("XDG_CACHE_HOME") or "~/.cache"
    return as_path(chosen or os.environ.get("PRIORSEP_CACHE") or f"{base}/priorsep")


@dataclass(frozen=True, slots=True)
class Recording:
    """A cache entry. It holds no open file and no audio."""

    path: str
    length: int

    def _fill(self, out: np.ndarray, start: int) -> np.ndarray:
        """Read float32 values from index `start`. For a crop, this is faster than a memory map."""
        with open(self.path, "rb", buffering=0) as file:
            file.seek(HEADER + 4 * start)
            rest = out.data.cast("B")
            while rest:
                if not (count := file.readinto(rest)):
                    raise UserError(f"{self.path}: this cache entry is cut short; delete it")
                rest = rest[count:]
        return out

    def read(self, start: int, length: int) -> np.ndarray:
        """Return (length,) samples from `start`, with zeros outside the recording."""
        out = np.zeros(length, np.float32)
        first = max(start, 0)
        stop = min(start + length, self.length)
        if first < stop:
            self._fill(out[first - start : stop - start], first)
        return out

    def loudness(self) -> np.ndarray:
        """Return the RMS of each `FRAME` samples, set to zero where they count as silent."""
        rms = self._fill(np.empty(-(-self.length // FRAME), np.float32), self.length)
        return rms * (rms > max(SILENCE, DYNAMIC_RANGE * rms.max()))


def _levelled(channel: Channel, sample_rate: int) -> torch.Tensor:
    """Return a whole channel as (time,), at its level."""
    audio, rate = read_audio(channel.path)
    if channel.number >= len(audio):
        reason = f"it has no channel {channel.number + 1}; use the corpus's own file"
        raise AudioError(channel.path, reason)
    signal = resample(audio[channel.number], rate, sample_rate)
    return signal * channel.level / signal.square().mean().sqrt().clamp(min=SILENCE)


def _stereo_side(stream: Stream, sample_rate: int, channel: int) -> Iterator[torch.Tensor]:
    """Yield (time,) blocks of the left or right channel. A mono file serves as both."""
    path, number = stream
    packed = number is not None and is_stem_file(path)
    file = StemStream(path, number or 0) if packed else AudioFile(path, number)
    if file.channels > 2:
        raise AudioError(path, f"it has {file.channels} channels; convert it to stereo")
    blocks = (block[channel % file.channels] for block in file.blocks())
    return resample_blocks(blocks, file.sample_rate, sample_rate)


def _frames(
    stream: Stream | Channel, sample_rate: int, channel: int | None, downmixed: list[AudioFile]
) -> Iterator[torch.Tensor]:
    """Yield a channel or the downmix. `FRAME` divides the size of all blocks but the last.

    A file that is downmixed is added to `downmixed`.
    """
    blocks: Iterable[torch.Tensor]
    if isinstance(stream, Channel):
        blocks = [_levelled(stream, sample_rate)]
    elif channel is None:
        downmixed.append(AudioFile(*stream))
        blocks = mono_blocks(downmixed[-1], sample_rate)
    else:
        blocks = _stereo_side(stream, sample_rate, channel)
    return evenly(blocks, 256 * FRAME)


class AudioCache:
    """Decodes and resamples each clip once.

    Args:
        folder: Where entries live.
        sample_rate: In Hz.
        channel: 0 keeps the left channel and 1 the right. Default: the downmix.
    """

    def __init__(self, folder: Path, sample_rate: int, channel: int | None = None) -> None:
        self.folder = folder
        self.sample_rate = sample_rate
        self.channel = channel

    def outside(self, corpus: Path) -> "AudioCache":
        """Return the cache, unless it would write into the folder `corpus`."""
        if self.folder.resolve().is_relative_to(corpus.resolve()):
            raise UserError(f"the cache {self.folder} is inside the corpus; set data.cache_dir")
        return self

    def _path(self, clip: Clip) -> Path:
        facts: list[object] = [VERSION, self.sample_rate]
        if self.channel is not None:
            facts.append(self.channel)
        for path, *part in clip:
            # A format without a header is known by its suffix alone.
            facts.append((content_digest(path, self.folder), path.suffix.lower(), *part))
        key = hashlib.sha256(ascii(facts).encode()).hexdigest()
        return self.folder / key[:2] / f"{key[2:34]}.audio"

    @staticmethod
    def _open(path: Path) -> Recording | None:
        """Return the entry if it is there and whole."""
        try:
            with path.open("rb") as file:
                length = int.from_bytes(file.read(HEADER), "little")
            whole = length and path.stat().st_size == HEADER + 4 * (length + -(-length // FRAME))
        except FileNotFoundError:
            return None
        return Recording(str(path), length) if whole else None

    def _write(self, clip: Clip, path: Path) -> None:
        length = 0
        loudness = []
        downmixed: list[AudioFile] = []
        with atomic(path, durable=False) as partial, partial.open("wb") as file:
            file.seek(HEADER)
            streams = [
                _frames(stream, self.sample_rate, self.channel, downmixed) for stream in clip
            ]
            for parts in itertools.zip_longest(*streams):
                present = [part for part in parts if part is not None]
                block = torch.nn.utils.rnn.pad_sequence(present).sum(1).numpy()
                file.write(block.tobytes())
                length += len(block)
                padded = np.pad(block, (0, -len(block) % FRAME), "edge")
                loudness.append(padded.reshape(-1, FRAME).std(1))
            file.write(np.concatenate(loudness).tobytes())
            file.seek(0)
            file.write(length.to_bytes(HEADER, "little"))
        for decoded in downmixed:
            if not decoded.has_losses:
                note_intact(decoded.path, self.folder)

    def load(self, clip: Clip) -> Recording:
        """Return the clip's entry, decoding it if need be."""
        path = self._path(clip)
        if (recording := self._open(path)) is None:
            path.parent.mkdir(parents=True, exist_ok=True)
            with FileLock(path.parent / "lock"):
                if self._open(path) is None:
                    remove_partials(path)
                    self._write(clip, path)
            recording = self._open(path)
        assert recording is not None
        return recording

    def load_all(self, clips: Iterable[Clip]) -> dict[Clip, Recording | AudioError]:
        """Load clips in parallel. An unreadable one maps to its error."""

        def attempt(clip: Clip) -> Recording | AudioError:
            try:
                return self.load(clip)
            except AudioError as error:
                return error

        distinct = list(dict.fromkeys(clips))
        pool = ThreadPoolExecutor(min(8, os.cpu_count() or 1))
        try:
            results = list(track(pool.map(attempt, distinct), "Decoding", len(distinct)))
        finally:
            pool.shutdown(cancel_futures=True)
        return dict(zip(distinct, results, strict=True))
