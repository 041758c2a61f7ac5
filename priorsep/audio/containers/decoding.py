"""Opening one part of a file with FFmpeg's libraries (PyAV), and decoding a sound track of it."""

import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Protocol

import av
from av.stream import Disposition

from priorsep.audio.containers.bare_streams import SYNTAXES, BareStream, Syntax
from priorsep.audio.containers.contained_streams import ContainedStream
from priorsep.audio.containers.fragments import broken_fragments, without_fragments
from priorsep.audio.containers.packets import Hole, check_sums, trim
from priorsep.audio.containers.parts import CONTAINERS, Part, read_at
from priorsep.files import native_name

#: What FFmpeg turns into noise or refuses, and libsndfile reads: big-endian WAV, WAV with NMS or
#: G.721 ADPCM, and AIFF with little-endian 24 or 32 bits or with DWVW.
MISREAD = re.compile(
    rb"RIFX|RIFF....WAVEfmt ....[\x38\x40]\x00|FORM....AIFC.*?COMM.{22}(42n1|23ni|DWVW)", re.DOTALL
)


class NoTrackError(Exception):
    """The container lacks the wanted audio stream."""


class NoDecoderError(Exception):
    """The stream's codec cannot be decoded."""


class Track(Protocol):
    """A sound track, which can be measured or iterated, once."""

    def confirmed_seconds(self) -> float | None:
        """Return the true length, if it can be had without decoding."""

    def __iter__(self) -> Iterator[av.AudioFrame | Hole]:
        """Yield the frames and the holes, and raise `CutShortError` if they stop too soon."""


class _BareTrack:
    def __init__(self, frames: BareStream, syntax: Syntax) -> None:
        self.frames = frames
        self.syntax = syntax

    def confirmed_seconds(self) -> float:
        return sum(frame.seconds for frame in self.frames)

    def __iter__(self) -> Iterator[av.AudioFrame | Hole]:
        decoder = av.CodecContext.create(self.syntax.decoder, "r")
        assert isinstance(decoder, av.AudioCodecContext)
        check_sums(decoder)
        for frame in self.frames:
            if frame.data:
                packet = av.Packet(len(frame.data))  # Unlike bytes, this has FFmpeg's padding.
                packet.update(frame.data)
                if frame.skip or frame.discard:
                    trim(packet, frame.skip, frame.discard)
                try:
                    yield from decoder.decode(packet)
                    continue
                except av.FFmpegError:
                    pass
            decoder.flush_buffers()  # An MP3 frame borrows bytes from those before it.
            yield Hole(max(0.0, frame.seconds))


class _MisreadTrack:
    def __init__(self, path: Path) -> None:
        self.path = path

    def confirmed_seconds(self) -> None:
        return None

    def __iter__(self) -> Iterator[av.AudioFrame]:
        import soundfile

        try:
            with soundfile.SoundFile(native_name(self.path)) as file:
                layout = f"{file.channels} channels"
                while len(block := file.read(1 << 14, "float32")):
                    frame = av.AudioFrame.from_ndarray(block.reshape(1, -1), "flt", layout)
                    frame.sample_rate = file.samplerate
                    yield frame
        except soundfile.SoundFileError:
            raise NoDecoderError from None


def _choose(streams: tuple[av.AudioStream, ...], number: int | None) -> av.AudioStream:
    if number is not None:
        streams = streams[number : number + 1]
    playable = [stream for stream in streams if stream.codec_context]
    if not playable:
        raise NoDecoderError if streams else NoTrackError
    return max(playable, key=lambda s: (s.rate > 0, Disposition.default in s.disposition))


@contextmanager
def open_track(path: Path, part: Part, number: int | None) -> Iterator[tuple[Track, float]]:
    """Yield a track, and the seconds that its header gives or FFmpeg guesses (else 0).

    Args:
        path: The file.
        part: The container's bytes.
        number: Index among its audio streams. Default: the one that a player starts with.
    """
    options = {
        "format_whitelist": CONTAINERS,
        "protocol_whitelist": "subfile,file",
        "ignore_length": "1",  # The part ends where a WAV file's samples do.
    }
    with path.open("rb") as file, ExitStack() as stack:
        if broken := broken_fragments(file, part):
            path = stack.enter_context(without_fragments(path, broken))
        # Not a Python file object: an interrupt inside its `read` would pass for the file's end.
        address = f"subfile,,start,{part.start},end,{part.end},,:file:{path}"
        head = read_at(file, part.start, 128)
        if head[8:12] == b"WAVE" or head.startswith(b"riff"):
            # The search for DTS in 16-bit samples would take longer than decoding a short file.
            options["max_probe_packets"] = "1"
        if not part.start and not number and MISREAD.match(head):
            yield _MisreadTrack(path), 0.0
            return
        with av.open(address, container_options=options, metadata_errors="ignore") as container:
            chosen = _choose(container.streams.audio, number)
            stream = ContainedStream(file, part, container, chosen, broken)
            seconds = stream.stated or max(0, container.duration or 0) / av.time_base
            if syntax := SYNTAXES.get(container.format.name):
                yield _BareTrack(BareStream(file, part, syntax), syntax), seconds
            else:
                yield stream, seconds
