"""Reading audio files in blocks. What FFmpeg decodes gives the same audio here."""

import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import torch
from torch import Tensor

from priorsep.audio.containers.parts import CONTAINERS as CONTAINERS
from priorsep.audio.containers.parts import (
    CutShortError,
    OpenEndError,
    Part,
    find_parts,
    split_flac,
)
from priorsep.errors import UserError

if TYPE_CHECKING:
    from av import AudioFrame

    from priorsep.audio.containers.decoding import Track
    from priorsep.audio.containers.packets import Hole

log = logging.getLogger("priorsep")

MIN_RATE = 1_000
MAX_RATE = 768_000
MAX_CHANNELS = 64
MAX_HOURS = 100
BLOCK = 1 << 16
MOST_LOST = 0.8  # The share of a file that damage may take before the file is refused.
TRUNCATED = "the file is truncated or damaged; copy or export it again"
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
        frames: Length in samples as the headers give it, which is a hint; 0 if they do not.
        has_losses: Whether `blocks` has put silence in place of damaged audio.
    """

    def __init__(self, path: Path, stream: int | None = None) -> None:
        from priorsep.audio.containers.conversion import speakers_of
        from priorsep.audio.containers.packets import Hole

        self.path = path
        self.stream = stream
        self.has_losses = False
        if not path.is_file():
            raise AudioError(path, "no such file; check the path")
        if not os.access(path, os.R_OK):
            raise AudioError(path, "permission denied; make it readable")
        if path.stat().st_size == 0:
            raise AudioError(path, "the file is empty; copy or export it again")
        with self._plain_errors(), path.open("rb") as file:
            self._parts = find_parts(file)
        first = None
        stated = 0.0
        is_damaged = False
        for part in self._parts:
            with self._track(part) as (track, seconds):
                stated += seconds
                # A header's rate and channels may not be those that its decoder gives.
                for piece in () if first else track:
                    if not isinstance(piece, Hole):
                        first = piece
                        break
                    is_damaged |= piece.is_damage
        if first is None:
            raise AudioError(path, TRUNCATED if is_damaged else NO_SAMPLES)
        self._layout = first.layout
        self.speakers = speakers_of(first.layout)
        self.sample_rate = first.sample_rate
        self.channels = first.layout.nb_channels
        self.frames = round(stated * self.sample_rate) if stated <= MAX_HOURS * 3600 else 0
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
        for part in self._parts:
            with self._track(part) as (track, _):
                seconds = track.confirmed_seconds()
            if seconds is None:
                return sum(block.shape[1] for block in self.blocks()) / self.sample_rate
            total += seconds
        return total

    @contextmanager
    def _plain_errors(self) -> Iterator[None]:
        from av import FFmpegError

        from priorsep.audio.containers.decoding import NoDecoderError, NoTrackError

        try:
            yield
        except CutShortError:
            raise AudioError(self.path, TRUNCATED) from None
        except NoTrackError:
            wanted = "sound track" if self.stream is None else f"stream {self.stream}"
            raise AudioError(self.path, f"it has no {wanted}; choose another file") from None
        except NoDecoderError:
            reason = "its codec is unknown to FFmpeg; convert it to WAV or FLAC"
            raise AudioError(self.path, reason) from None
        except FFmpegError:
            reason = "it is not audio, or its header is damaged; convert it to WAV or FLAC"
            raise AudioError(self.path, reason) from None

    @contextmanager
    def _track(self, part: Part) -> Iterator[tuple["Track", float]]:
        from priorsep.audio.containers.decoding import open_track

        with self._plain_errors(), open_track(self.path, part, self.stream) as opened:
            yield opened

    def _pieces(self) -> Iterator["AudioFrame | Hole"]:
        with self.path.open("rb") as file:
            parts = [piece for part in self._parts for piece in split_flac(file, part)]
        is_open = parts[-1].lacks_end_mark
        for part in parts:
            with self._track(part) as (track, _):
                try:
                    yield from track
                except OpenEndError:
                    is_open = True
        if is_open:
            log.warning("warning: %s: it has no proper end, so it may be incomplete", self.path)

    def blocks(self) -> Iterator[Tensor]:
        """Yield the whole file as float32 (channel, time) blocks, full scale at ±1.

        Each but the last has `BLOCK` samples. Damaged packets become silence, with a warning.
        """
        from priorsep.audio.containers.conversion import Converter

        converter = Converter(self.sample_rate, self._layout, BLOCK)
        done = 0
        with self._plain_errors():
            for block in converter.blocks(self._pieces()):
                if not np.isfinite(block).all():
                    raise AudioError(self.path, "it holds NaN or infinite samples; export it again")
                done += block.shape[1]
                if done > MAX_HOURS * 3600 * self.sample_rate:
                    raise AudioError(self.path, f"it lasts more than {MAX_HOURS} hours; split it")
                if converter.lost > 600 * self.sample_rate + MOST_LOST * done:
                    raise AudioError(self.path, TRUNCATED)
                yield torch.from_numpy(block)
        if converter.lost > MOST_LOST * done:
            raise AudioError(self.path, TRUNCATED)
        if converter.first_loss is not None:
            self.has_losses = True
            log.warning(
                "warning: %s: %.2f s of damaged audio became silence, the first at %.2f s",
                self.path,
                converter.lost / self.sample_rate,
                converter.first_loss / self.sample_rate,
            )


def read_audio(path: Path, stream: int | None = None) -> tuple[Tensor, int]:
    """Return a whole file as float32 (channel, time), and its rate in Hz."""
    file = AudioFile(path, stream)
    return torch.cat(list(file.blocks()), 1), file.sample_rate
