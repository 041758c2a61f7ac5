"""Decoded mono audio on disk, of which only the wanted samples are read.

An entry is one clip at one rate: as int64 its sample count and whether its channels cancel, the
float32 samples, then the float32 RMS of each frame. Its name hashes the files' content, so a
changed file gets a new entry and a moved one keeps its own. Entries appear by atomic renaming, so
any number of processes can share a folder. A lock only saves them from decoding a clip twice.
"""

import hashlib
import itertools
import os
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, TypeVar

import numpy as np
import torch

from datamodules.caching.digests import content_digest
from datamodules.scanning.catalog import Channel, Clip, Stream
from priorsep.audio.musdb import StemStream, is_stem_file
from priorsep.audio.reading import AudioError, AudioFile, read_audio
from priorsep.audio.resampling import resample, resample_blocks
from priorsep.dsp.preparation import level_of, strongest_axis, without_offset
from priorsep.errors import UserError
from priorsep.files import as_path, atomic
from priorsep.metrics.blocks import evenly
from priorsep.runtime.locks import locked
from priorsep.runtime.progress import track

VERSION = 4  # Raise it with any change to what a file is decoded to.
FRAME = 512
HEADER = 16
SILENCE = 1e-4  # RMS; −80 dBFS.
DYNAMIC_RANGE = 0.01  # Frames more than 40 dB below a clip's loudest count as silent.
CANCELLED = 0.25  # The power of the channels' sum against their own, below which they cancel.
Input = TypeVar("Input")
Result = TypeVar("Result")


def cache_folder(chosen: str | None = None) -> Path:
    """Return `chosen`, $PRIORSEP_CACHE, or `priorsep` in the user's cache folder."""
    base = os.environ.get("XDG_CACHE_HOME") or "~/.cache"
    return as_path(chosen or os.environ.get("PRIORSEP_CACHE") or f"{base}/priorsep")


def check_outside(cache: Path, corpus: Path) -> None:
    """Refuse a cache that would write into the folder `corpus`."""
    if cache.resolve().is_relative_to(corpus.resolve()):
        raise UserError(f"the cache {cache} is inside the corpus; set data.cache_dir")


def on_threads(work: Callable[[Input], Result], files: Sequence[Input], label: str) -> list[Result]:
    """Return `work` of each file, with a progress bar. An interruption drops those that wait."""
    pool = ThreadPoolExecutor(min(8, os.cpu_count() or 1))
    try:
        return list(track(pool.map(work, files), label, len(files)))
    finally:
        pool.shutdown(cancel_futures=True)


@dataclass(frozen=True, slots=True)
class Recording:
    """A cache entry. It holds no open file and no audio.

    `cancels` marks the mean of channels that are in opposite phase for much of their sound.
    """

    path: str
    length: int
    cancels: bool = False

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
        return self._fill(np.empty(-(-self.length // FRAME), np.float32), self.length)


class _Mean:
    """Averages channels, and notes the power of each block and whether they cancel in it."""

    def __init__(self) -> None:
        self.power = 0.0
        self.cancelled = 0.0

    def __call__(self, block: torch.Tensor) -> torch.Tensor:
        centred = block - block.mean(1, keepdim=True)
        power = float(centred.square().sum())
        self.power += power
        if centred.sum(0).square().sum() < CANCELLED * power:
            self.cancelled += power
        return block.mean(0)


@dataclass(frozen=True)
class AudioCache:
    """Decodes and resamples each clip once.

    Args:
        folder: Where entries live.
        sample_rate: In Hz.
        channel: `axis` is the strongest one, as separation gives it to a mono model. Files that
            have to add up need the same weights, which `mean` has. 0 is the left channel and 1 the
            right; a mono file serves as both.
        centred: Remove the offset, as separation does.
    """

    folder: Path
    sample_rate: int
    channel: int | Literal["axis", "mean"] = "axis"
    centred: bool = True

    def _levelled(self, channel: Channel) -> torch.Tensor:
        """Return a whole channel as (time,), at its level."""
        audio, rate = read_audio(channel.path)
        if channel.number >= len(audio):
            reason = f"it has no channel {channel.number + 1}; use the corpus's own file"
            raise AudioError(channel.path, reason)
        signal = audio[channel.number, None]
        if self.centred:
            signal = torch.cat(list(without_offset([signal], rate)), 1)
        signal = resample(signal, rate, self.sample_rate)
        return (signal * channel.level / level_of(signal).clamp(min=SILENCE))[0]

    def _mono(self, stream: Stream | Channel, mean: _Mean) -> Iterable[torch.Tensor]:
        """Yield (time,) blocks at the cache's rate."""
        if isinstance(stream, Channel):
            return [self._levelled(stream)]
        path, number = stream
        side = self.channel
        packed = isinstance(side, int) and number is not None and is_stem_file(path)
        file = StemStream(path, number or 0) if packed else AudioFile(path, number)
        blocks = without_offset(file.blocks(), file.sample_rate) if self.centred else file.blocks()
        if isinstance(side, int):
            if file.channels > 2:
                raise AudioError(path, f"it has {file.channels} channels; convert it to stereo")
            blocks = (block[side % file.channels] for block in blocks)
        elif side == "mean":
            blocks = map(mean, blocks)
        else:
            blocks = strongest_axis(blocks, file.sample_rate)
        return resample_blocks(blocks, file.sample_rate, self.sample_rate)

    def _path(self, clip: Clip) -> Path:
        facts: list[object] = [VERSION, self.sample_rate, self.channel, self.centred]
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
                length, cancels = (int.from_bytes(file.read(8), "little") for _ in range(2))
            whole = length and path.stat().st_size == HEADER + 4 * (length + -(-length // FRAME))
        except FileNotFoundError:
            return None
        return Recording(str(path), length, bool(cancels)) if whole else None

    def _write(self, clip: Clip, path: Path) -> None:
        length = 0
        levels = []
        deviations = []
        mean = _Mean()
        with atomic(path, durable=False) as partial, partial.open("wb") as file:
            file.seek(HEADER)
            streams = [evenly(self._mono(stream, mean), 256 * FRAME) for stream in clip]
            for parts in itertools.zip_longest(*streams):
                present = [part for part in parts if part is not None]
                block = torch.nn.utils.rnn.pad_sequence(present).sum(1).numpy()
                file.write(block.tobytes())
                length += len(block)
                frames = np.pad(block, (0, -len(block) % FRAME), "edge").reshape(-1, FRAME)
                levels.append(level_of(torch.from_numpy(frames))[:, 0].numpy())
                deviations.append(frames.std(1))  # An offset is no sound.
            deviation = np.concatenate(deviations)
            sounds = deviation > max(SILENCE, DYNAMIC_RANGE * deviation.max())
            file.write((np.concatenate(levels) * sounds).tobytes())
            file.seek(0)
            cancels = mean.cancelled > CANCELLED * mean.power
            file.write(np.array([length, cancels], "<i8").tobytes())

    def load(self, clip: Clip) -> Recording:
        """Return the clip's entry, decoding it if need be."""
        path = self._path(clip)
        if (recording := self._open(path)) is None:
            path.parent.mkdir(parents=True, exist_ok=True)
            with locked(path.parent / "lock"):
                if self._open(path) is None:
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
        return dict(zip(distinct, on_threads(attempt, distinct, "Decoding"), strict=True))
