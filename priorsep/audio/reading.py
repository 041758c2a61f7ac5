"""Reading audio files in blocks. What FFmpeg decodes gives the same audio here.

PyTorch is imported only for the blocks, so that a command can refuse a file at once.
"""

import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import av
import numpy as np

from priorsep.audio.conversion import Converter, speakers_of
from priorsep.audio.decoding import Hole, NoDecoderError, NoTrackError, open_track
from priorsep.audio.opening import joined_parts, whole_file
from priorsep.errors import UserError

if TYPE_CHECKING:
    from torch import Tensor

log = logging.getLogger("priorsep")

MIN_RATE = 1_000
MAX_RATE = 768_000
MAX_CHANNELS = 64
MAX_HOURS = 100
BLOCK = 1 << 16
MOST_LOST = 0.8  # The share of a file that damage may take before the file is refused.
TRUNCATED = "the file is truncated or damaged; copy or export it again"
TOO_LONG = f"it lasts more than {MAX_HOURS} hours; split it"
NO_SAMPLES = "it holds no samples; export it again"


class AudioError(UserError):
    """A file that cannot be used as audio."""

    def __init__(self, path: Path, reason: str) -> None:
        super().__init__(path, reason)
        self.path = path
        self.reason = reason

    def __str__(self) -> str:
        return f"{self.path}: {self.reason}"


class AudioFile:
    """An audio file whose start has been read and checked. Its content decides its format.

    Where the rate or the channels change within the file, later audio is converted to the first.
    A video's sound keeps time with its picture: it has silence where it starts late or drops out.

    Args:
        path: The file.
        stream: Index among the container's audio streams. Default: the one that is marked as
            the default, or else the first.

    Attributes:
        sample_rate: In Hz.
        channels: Their number.
        speakers: Each channel's, in the order of `speakers.SPEAKERS`; empty if the file names none.
        frames: Length in samples as the first header gives it, which is a hint; else 0.
    """

    def __init__(self, path: Path, stream: int | None = None) -> None:
        self.path = path
        self.stream = stream
        if not path.is_file():
            raise AudioError(path, "no such file; check the path")
        if not os.access(path, os.R_OK):
            raise AudioError(path, "permission denied; make it readable")
        if path.stat().st_size == 0:
            raise AudioError(path, "the file is empty; copy or export it again")
        with self._plain_errors(), open_track(whole_file(path), stream) as track:
            # A header's rate and channels may not be those that its decoder gives.
            first = next((piece for piece in track if not isinstance(piece, Hole)), None)
        if first is None:
            raise AudioError(path, TRUNCATED if track.is_short else NO_SAMPLES)
        if track.stated > MAX_HOURS * 3600:
            raise AudioError(path, f"by its header, {TOO_LONG}")
        self._layout = first.layout
        self.speakers = speakers_of(first.layout)
        self.sample_rate = first.sample_rate
        self.channels = first.layout.nb_channels
        self.frames = round(min(track.seconds, MAX_HOURS * 3600) * self.sample_rate)
        if not MIN_RATE <= self.sample_rate <= MAX_RATE:
            raise AudioError(
                path, f"its rate is {self.sample_rate} Hz; resample it to {MIN_RATE}-{MAX_RATE} Hz"
            )
        if not 1 <= self.channels <= MAX_CHANNELS:
            raise AudioError(path, f"it has {self.channels} channels; keep 1 to {MAX_CHANNELS}")

    @cached_property
    def seconds(self) -> float:
        """The true length. The file is decoded for it unless its packets confirm its header."""
        total = 0.0
        for part in joined_parts(self.path):
            with self._plain_errors(), open_track(part, self.stream) as track:
                seconds = track.confirmed_seconds()
            if seconds is None:
                return sum(block.shape[1] for block in self.blocks()) / self.sample_rate
            total += seconds
        return total

    @contextmanager
    def _plain_errors(self) -> Iterator[None]:
        try:
            yield
        except NoTrackError:
            wanted = "sound track" if self.stream is None else f"stream {self.stream}"
            raise AudioError(self.path, f"it has no {wanted}; choose another file") from None
        except NoDecoderError:
            reason = "its codec is unknown to FFmpeg; convert it to WAV or FLAC"
            raise AudioError(self.path, reason) from None
        except av.FFmpegError:
            reason = "it is not audio, or its header is damaged or cut off; copy or export it again"
            raise AudioError(self.path, reason) from None

    def _warn(self, message: str) -> None:
        log.warning("warning: %s: %s", self.path, message)

    def _pieces(self) -> Iterator[av.AudioFrame | Hole]:
        is_short = False
        for number, part in enumerate(joined_parts(self.path)):
            try:
                with open_track(part, self.stream) as track:
                    yield from track
                is_short |= track.is_short
            except (av.FFmpegError, NoTrackError, NoDecoderError):
                if number == 0:
                    raise
                is_short = True
        if is_short:
            self._warn("it is truncated or damaged, so its audio may be incomplete or shifted")

    def blocks(self) -> Iterator["Tensor"]:
        """Yield the whole file as float32 (channel, time) blocks, full scale at ±1.

        Each but the last has `BLOCK` samples. Damaged packets become silence, and a truncated file
        is read as far as it goes, both with a warning.
        """
        import torch

        converter = Converter(self.sample_rate, self._layout, BLOCK)
        done = 0
        with self._plain_errors():
            for block in converter.blocks(self._pieces()):
                if not np.isfinite(block).all():
                    raise AudioError(self.path, "it holds NaN or infinite samples; export it again")
                done += block.shape[1]
                if done > MAX_HOURS * 3600 * self.sample_rate:
                    raise AudioError(self.path, TOO_LONG)
                if converter.lost > 600 * self.sample_rate + MOST_LOST * done:
                    raise AudioError(self.path, TRUNCATED)
                yield torch.from_numpy(block)
        if converter.lost >= MOST_LOST * done:
            raise AudioError(self.path, TRUNCATED)
        if converter.first_loss is not None:
            first = converter.first_loss / self.sample_rate
            lost = converter.lost / self.sample_rate
            text = f"it has damaged audio, the first at {first:.2f} s; {lost:.2f} s became silence"
            if converter.is_estimate:
                text += ", which is an estimate, so later audio may be shifted"
            self._warn(text)


def read_audio(path: Path, stream: int | None = None) -> tuple["Tensor", int]:
    """Return a whole file as float32 (channel, time), and its rate in Hz."""
    import torch

    file = AudioFile(path, stream)
    return torch.cat(list(file.blocks()), 1), file.sample_rate
