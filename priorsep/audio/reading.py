"""Decoding audio in blocks: libsndfile first, FFmpeg's libraries (PyAV) for the rest."""

import os
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import soundfile
import torch
from torch import Tensor

from priorsep.audio.resampling import resample_blocks
from priorsep.errors import UserError

MIN_RATE, MAX_RATE = 1_000, 768_000
MAX_CHANNELS = 64
MAX_HOURS = 100
BLOCK = 1 << 16
# Playlists and concatenation scripts are left out: they would open other files and URLs.
CONTAINERS = "mov,mp4,m4a,matroska,webm,avi,asf,aac,mp3,ogg,flac,wav,w64,aiff,caf,au,mpegts"


class AudioError(UserError):
    """A file that cannot be used as audio."""

    def __init__(self, path: Path, reason: str) -> None:
        super().__init__(path, reason)
        self.path, self.reason = path, reason

    def __str__(self) -> str:
        return f"{self.path}: {self.reason}"


class AudioFile:
    """An audio file whose header has been read and checked. Its content decides its format.

    Args:
        path: The file.
        stream: Index among the container's audio streams. Default: the first.

    Attributes:
        sample_rate: In Hz.
        channels: Their number.
        frames: Length in samples as the header gives it; 0 if it does not.
    """

    def __init__(self, path: Path, stream: int | None = None) -> None:
        self.path, self.stream = path, stream
        self.sample_rate = self.channels = self.frames = 0
        self._exact = False  # Whether `frames` is a promise, not an estimate.
        if not path.is_file():
            raise AudioError(path, "no such file; check the path")
        if not os.access(path, os.R_OK):
            raise AudioError(path, "permission denied; make it readable")
        if path.stat().st_size == 0:
            raise AudioError(path, "the file is empty; copy or export it again")
        self._native = stream is None and self._probe_native()
        if not self._native:
            self._probe_container()
        if not MIN_RATE <= self.sample_rate <= MAX_RATE:
            raise AudioError(
                path, f"its rate is {self.sample_rate} Hz; resample it to {MIN_RATE}-{MAX_RATE} Hz"
            )
        if not 1 <= self.channels <= MAX_CHANNELS:
            raise AudioError(path, f"it has {self.channels} channels; keep 1 to {MAX_CHANNELS}")
        if self.seconds > MAX_HOURS * 3600:
            raise AudioError(path, f"its header claims more than {MAX_HOURS} hours; split it")

    @property
    def seconds(self) -> float:
        """The length that the header gives."""
        return self.frames / self.sample_rate

    def _truncated(self) -> AudioError:
        return AudioError(self.path, "the file is truncated or damaged; copy or export it again")

    def _probe_native(self) -> bool:
        with self.path.open("rb") as raw:
            if not raw.read(4).startswith((b"RI", b"RF64", b"riff", b"fLaC", b"OggS", b"FORM")):
                return False
        try:
            file = soundfile.SoundFile(os.fsencode(self.path))
        except soundfile.SoundFileError:
            return False
        with file:
            # libsndfile shortens a cut file without a word, except in its log.
            sizes = re.search(r"(?:data|SSND) *: (\d+) \(should be (\d+)\)", file.extra_info)
            claimed, present = map(int, sizes.groups()) if sizes else (0, 0)
            streamed = 0x7F000000 <= claimed <= 0x80000000 or claimed >= 0xFFFFF000
            cut = re.search(r"lacks an end-of-stream|does not match value from", file.extra_info)
            if cut or (claimed > present + 1 and not streamed):
                raise self._truncated()
            if not 0 < file.frames < 2**62:
                return False
            self.sample_rate, self.channels = file.samplerate, file.channels
            self.frames, self._exact = file.frames, True
        return True

    def _probe_container(self) -> None:
        import av

        try:
            with av.open(f"file:{self.path}", options={"format_whitelist": CONTAINERS}) as file:
                if len(file.streams.audio) <= (self.stream or 0):
                    wanted = "sound track" if self.stream is None else f"stream {self.stream}"
                    raise AudioError(self.path, f"it has no {wanted}; choose another file")
                stream = file.streams.audio[self.stream or 0]
                self.sample_rate, self.channels = stream.rate, stream.channels
                if stream.duration and stream.time_base:
                    self.frames = round(stream.duration * stream.time_base * stream.rate)
                elif file.duration:
                    self.frames = round(file.duration / av.time_base * stream.rate)
                self._exact = "mp4" in file.format.name and bool(stream.duration)
                if file.format.name == "mp3":  # Only a Xing or Info header gives a true length.
                    self._exact = bool(stream.start_time)
        except (av.FFmpegError, AttributeError):
            raise AudioError(
                self.path, "it is not audio, or its header is damaged; convert it to WAV or FLAC"
            ) from None

    def _native_blocks(self) -> Iterator[np.ndarray]:
        try:
            with soundfile.SoundFile(os.fsencode(self.path)) as file:
                while len(block := file.read(BLOCK, "float32", always_2d=True)):
                    yield block.T
        except soundfile.SoundFileError:
            raise self._truncated() from None

    def _container_blocks(self) -> Iterator[np.ndarray]:
        import av

        try:
            with av.open(f"file:{self.path}", options={"format_whitelist": CONTAINERS}) as file:
                # Packed samples: PyAV's planar frames hold eight channels at most.
                converter = av.AudioResampler("flt", frame_size=BLOCK)
                for frame in file.decode(file.streams.audio[self.stream or 0]):
                    for block in converter.resample(frame):
                        yield block.to_ndarray().reshape(-1, self.channels).T
                for block in converter.resample(None):
                    yield block.to_ndarray().reshape(-1, self.channels).T
        except (av.FFmpegError, ValueError):
            raise self._truncated() from None

    def blocks(self) -> Iterator[Tensor]:
        """Yield the whole file as float32 (channel, time) blocks, full scale at ±1."""
        done = 0
        for block in self._native_blocks() if self._native else self._container_blocks():
            if self._exact:
                block = block[:, : self.frames - done]  # Drops the encoder's padding.
            if not np.isfinite(block).all():
                raise AudioError(self.path, "it holds NaN or infinite samples; export it again")
            done += block.shape[1]
            yield torch.from_numpy(np.ascontiguousarray(block))
        if done == 0:
            raise AudioError(self.path, "it holds no samples; export it again")
        if self._exact and done < self.frames - (0 if self._native else 4096):
            raise self._truncated()


def read_audio(path: Path, stream: int | None = None) -> tuple[Tensor, int]:
    """Return a whole file as float32 (channel, time), and its rate in Hz."""
    file = AudioFile(path, stream)
    return torch.cat(list(file.blocks()), 1), file.sample_rate


def _downmix(block: Tensor) -> Tensor:
    mean = block.mean(0)
    cancels = mean.square().sum() < 1e-3 * block[0].square().sum()
    return block[0] if cancels else mean


def mono_blocks(file: AudioFile, sample_rate: int) -> Iterator[Tensor]:
    """Yield (time,) blocks at `sample_rate` Hz: the channels' mean, or the first if they cancel."""
    return resample_blocks(map(_downmix, file.blocks()), file.sample_rate, sample_rate)
