"""The frames of MPEG audio, ADTS and AC-3 streams, which no container holds.

Such a stream has no timestamps. Only the bytes between two frames tell a tag, which takes no
time, from damage, which does. FFmpeg's parsers hide those bytes, so the frames are found here.
"""

import re
from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import BinaryIO, NamedTuple

from priorsep.audio.containers.parts import ID3, CutShortError, Part, after_tags, read_at, search

DECODER_DELAY = 529  # Samples by which an MP3 decoder lags.
SMALLEST_FRAME = 24  # Bytes of MP3.

# Bit rates in kbit/s, from index 1: MPEG-1 by layer, then the lower rates by layer.
_MPEG_1 = {
    1: (32, 64, 96, 128, 160, 192, 224, 256, 288, 320, 352, 384, 416, 448),
    2: (32, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 384),
    3: (32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320),
}
_MPEG_2 = {
    1: (32, 48, 56, 64, 80, 96, 112, 128, 144, 160, 176, 192, 224, 256),
    2: (8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160),
    3: (8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160),
}
_AC3 = (32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 384, 448, 512, 576, 640)
_AAC_RATES = (
    *(96000, 88200, 64000, 48000, 44100, 32000, 24000),
    *(22050, 16000, 12000, 11025, 8000, 7350),
)


class Header(NamedTuple):
    """A frame's size in bytes, its samples (0 if it adds channels to the last) and their rate."""

    size: int
    samples: int
    rate: int


@lru_cache(maxsize=1024)
def _mpeg_fields(second: int, third: int) -> Header | None:
    version = second >> 3 & 3
    layer = 4 - (second >> 1 & 3)
    bit_rate = third >> 4
    rate = third >> 2 & 3
    padding = third >> 1 & 1
    if second < 0xE0 or version == 1 or layer == 4 or bit_rate in (0, 15) or rate == 3:
        return None
    rate = (44100, 48000, 32000)[rate] // {3: 1, 2: 2, 0: 4}[version]
    bit_rate = 1000 * (_MPEG_1 if version == 3 else _MPEG_2)[layer][bit_rate - 1]
    if layer == 1:
        return Header(4 * (12 * bit_rate // rate + padding), 384, rate)
    samples = 576 if layer == 3 and version != 3 else 1152
    return Header(samples // 8 * bit_rate // rate + padding, samples, rate)


def _mpeg(head: bytes) -> Header | None:
    return _mpeg_fields(head[1], head[2]) if head[0] == 0xFF else None


def _adts(head: bytes) -> Header | None:
    size = (head[3] & 3) << 11 | head[4] << 3 | head[5] >> 5
    rate = head[2] >> 2 & 15
    if head[0] != 0xFF or head[1] & 0xF6 != 0xF0 or rate >= len(_AAC_RATES) or size < 8:
        return None
    return Header(size, 1024 * (1 + (head[6] & 3)), _AAC_RATES[rate])


def _ac3(head: bytes) -> Header | None:
    version = head[5] >> 3
    code = head[4] >> 6
    if head[:2] != b"\x0b\x77" or version > 16:
        return None
    if version <= 10:
        if code == 3 or (head[4] & 63) >> 1 >= len(_AC3):
            return None
        rate = (48000, 44100, 32000)[code]
        words = _AC3[(head[4] & 63) >> 1] * 96000 // rate + (head[4] & 1 if code == 1 else 0)
        return Header(2 * words, 1536, rate)
    size = 2 * ((head[2] & 7) << 8 | head[3]) + 2
    blocks = head[4] >> 4 & 3
    if size < 8 or code == blocks == 3:
        return None
    rate = (24000, 22050, 16000)[blocks] if code == 3 else (48000, 44100, 32000)[code]
    samples = 1536 if code == 3 else (256, 512, 768, 1536)[blocks]
    is_substream = head[2] >> 6 == 1 or head[2] >> 3 & 7
    return Header(size, 0 if is_substream else samples, rate)


class Syntax(NamedTuple):
    """FFmpeg's name for a decoder, the bytes that start a frame, and a reader of its first 7."""

    decoder: str
    sync: bytes
    parse: Callable[[bytes], Header | None]


#: By the name of FFmpeg's demuxer.
SYNTAXES = {
    "mp3": Syntax("mp3float", rb"\xff[\xe2-\xff][\x10-\xef]", _mpeg),
    "aac": Syntax("aac", rb"\xff[\xf0\xf1\xf8\xf9]", _adts),
    "ac3": Syntax("ac3", rb"\x0b\x77", _ac3),
    "eac3": Syntax("eac3", rb"\x0b\x77", _ac3),
}


class Frame(NamedTuple):
    """A frame's bytes (none if lost), its seconds, and the samples that these omit at each end."""

    data: bytes
    seconds: float
    skip: int = 0
    discard: int = 0


class _Summary(NamedTuple):
    """What an MP3's first frame says in place of audio. Counts that it lacks are 0."""

    frames: int
    size: int
    delay: int
    padding: int


def _summary(frame: bytes) -> _Summary | None:
    """Read a Xing, Info or VBRI frame, and the encoder's delay and padding from its LAME tag."""
    if frame[36:40] == b"VBRI":
        return _Summary(int.from_bytes(frame[50:54]), int.from_bytes(frame[46:50]), 0, 0)
    at = next((at for at in (13, 21, 36) if frame[at : at + 4] in (b"Xing", b"Info")), None)
    if at is None:
        return None
    flags = int.from_bytes(frame[at + 4 : at + 8])
    at = at + 8
    fields = []
    for bit, width in enumerate((4, 4, 100, 4)):
        width *= flags >> bit & 1
        fields.append(int.from_bytes(frame[at : at + width]))
        at += width
    if frame[at : at + 4] not in (b"LAME", b"Lavf", b"Lavc"):
        return _Summary(fields[0], fields[1], 0, 0)
    delay, padding = divmod(int.from_bytes(frame[at + 21 : at + 24]), 4096)
    return _Summary(fields[0], fields[1], delay + DECODER_DELAY, max(0, padding - DECODER_DELAY))


class BareStream:
    """The frames in one part of an open file."""

    def __init__(self, file: BinaryIO, part: Part, syntax: Syntax) -> None:
        self.file = file
        self.end = part.end
        self.syntax = syntax
        self._landmark = re.compile(syntax.sync + b"|" + ID3.pattern, re.DOTALL)
        self.start = part.start
        self.summary = None
        if not self._header(self.start):
            self.start = self._next_run(self.start)[0]
        self.size = self.end - self.start
        if first := self._header(self.start):
            self.summary = _summary(read_at(file, self.start, first.size))
            self.start += first.size if self.summary else 0

    def _header(self, position: int) -> Header | None:
        head = read_at(self.file, position, 7)
        return self.syntax.parse(head) if len(head) == 7 and position < self.end else None

    def _starts_run(self, position: int) -> bool:
        """Other bytes often look like one header, but not like several that follow each other."""
        rates = set()
        for _ in range(4):
            if not (header := self._header(position)):
                return position == self.end
            rates.add(header.rate)
            position += header.size
            if len(rates) > 1:
                return False
        return True

    def _next_run(self, position: int) -> tuple[int, bool]:
        """Return where frames resume, and whether an ID3 tag lay on the way."""
        tagged = False
        while (position := search(self.file, self._landmark, position, self.end)) < self.end:
            if self._starts_run(position):
                break
            beyond = after_tags(self.file, position)
            if position < beyond <= self.end:
                position = beyond
                tagged = True
            else:
                position += 1
        return position, tagged

    def _walk(self) -> Iterator[tuple[Header, bytes | int]]:
        """Yield each frame with its bytes, and each stretch of damage with its size."""
        position = self.start
        header = self._header(self.start)
        last = None
        if header is None:
            position = self._next_run(position)[0]
            if header := self._header(position):
                yield header, position - self.start
        while header:
            data = read_at(self.file, position, min(header.size, self.end - position))
            stop = position + header.size
            if following := self._header(stop):
                yield header, data
                last = header
                position = stop
                header = following
                continue
            resume, tagged = self._next_run(position + 1)
            following = self._header(resume)
            between = read_at(self.file, stop, max(0, min(resume - stop, 16)))
            tagged |= between.startswith((b"TAG", b"APETAGEX", b"LYRICS"))
            tagged |= b"APETAGEX" in read_at(self.file, max(stop, resume - 160), 160)
            is_join = following and _summary(read_at(self.file, resume, following.size))
            if not following or tagged or is_join or 0 <= resume - stop < header.size // 2:
                yield header, data
            else:
                yield last or header, resume - position
            if 0 < self.end - stop < 7 and data.startswith(between[:2]):
                yield header, between  # The start of a header.
            if following and is_join and tagged:  # FFmpeg drops this silent frame with the tag.
                resume += following.size
            position = resume
            header = self._header(resume)

    def _bytes_per_lost_frame(self) -> float | None:
        """Where the bit rate varies, only the summary's count tells how many frames were lost."""
        if not self.summary or abs(self.summary.size - self.size) > self.size // 16:
            return None
        found = damaged = 0
        for _, data in self._walk():
            found += isinstance(data, bytes)
            damaged += data if isinstance(data, int) else 0
        missing = self.summary.frames - found
        return damaged / missing if missing > 0 and damaged / missing >= SMALLEST_FRAME else None

    def _frames(self) -> Iterator[tuple[Header, bytes]]:
        """Yield each frame with its bytes, which are empty if it was lost."""
        typical = 0.0
        counted = None
        looked_ahead = False
        count = size = 0
        for header, data in self._walk():
            size += len(data) if isinstance(data, bytes) else data
            if isinstance(data, bytes):
                count += bool(header.samples)
                typical += (len(data) - typical) / (8 if typical else 1)
                yield header, data
                continue
            if not looked_ahead:
                counted = self._bytes_per_lost_frame()
                looked_ahead = True
            for _ in range(max(1, round(data / (counted or typical or header.size)))):
                count += 1
                yield header, b""
        # Only the summary tells damaged last frames from other bytes that follow the stream.
        if self.summary and count and self.summary.size <= self.size:
            unread = self.summary.size - (self.size - (self.end - self.start)) - size
            missing = self.summary.frames - count
            for _ in range(missing if SMALLEST_FRAME * missing <= unread else 0):
                yield header, b""

    def __iter__(self) -> Iterator[Frame]:
        """Yield what FFmpeg's demuxer would, and an empty frame for each that was lost.

        Raises:
            CutShortError: The stream stops inside a frame, or short of both its summary's counts.
                MPEG audio without a summary is often a piece of a broadcast, and is let through.
        """
        summary = self.summary or _Summary(0, 0, 0, 0)
        # As in FFmpeg, the padding stays where much more audio follows than the summary knows of.
        is_joined = 0 < summary.size + summary.size // 16 < self.size
        is_joined = is_joined and self._next_run(self.end - self.size + summary.size)[0] < self.end
        count = 0
        is_whole = True
        held = None
        for header, data in self._frames():
            is_whole = len(data) in (0, header.size)
            if held and held.data and not header.samples:
                held = held._replace(data=held.data + data)
                continue
            if held:
                yield held
            count += 1
            later = (summary.frames - count) * header.samples
            discard = 0 if is_joined or later < 0 else max(0, summary.padding - later)
            skip = min(header.samples, max(0, summary.delay - (count - 1) * header.samples))
            discard = min(discard, header.samples)
            held = Frame(data, (header.samples - skip - discard) / header.rate, skip, discard)
        if not is_whole and (self.summary or self.syntax.parse is not _mpeg):
            raise CutShortError
        if count < summary.frames - 1 and self.size < summary.size:
            raise CutShortError
        if held:
            yield held
