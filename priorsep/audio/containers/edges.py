"""Damage before a stream's first packet or after its last, where no later timestamp shows it."""

import re
import struct
from dataclasses import dataclass
from typing import BinaryIO, NamedTuple

import av
from av.container import InputContainer

from priorsep.audio.containers import ogg
from priorsep.audio.containers.clock import JITTER
from priorsep.audio.containers.parts import Part, read_at, search

MP4 = "mov,mp4,m4a,3gp,3g2,mj2"
MATROSKA = "matroska,webm"
FRAMING = 64  # Bytes that a container may put between two packets.
#: For containers that state only the length of all streams: by how many seconds they overstate it.
OVERSTATED = {"flv": JITTER, "asf": 0.1}
#: What follows Matroska's last cluster: cues, tags, chapters, attachments or a seek head.
_AFTER_CLUSTERS = re.compile(
    rb"\x1c\x53\xbb\x6b|\x12\x54\xc3\x67|\x10\x43\xa7\x70|\x19\x41\xa4\x69|\x11\x4d\x9b\x74"
)
_ASF_PROPERTIES = re.compile(rb"\xa1\xdc\xab\x8c\x47\xa9\xcf\x11")
#: The header of a simple block that is a key frame, as all audio is.
_BLOCK = re.compile(rb"\xa3([\x84-\xfe]|[\x40-\x7f].)[\x81-\x84]..[\x80\x82\x84\x86]", re.DOTALL)


@dataclass
class Reach:
    """How far the demuxer got. Positions are bytes into the part.

    Attributes:
        position: Of the last packet of any stream that was read.
        stop: Where that packet ends.
        time: The latest end of a packet of any stream, in seconds.
        own_position: Of the audio stream's last packet.
        own_packets: How many of the audio stream's could be decoded.
    """

    position: int = 0
    stop: int = 0
    time: float = 0.0
    own_position: int = 0
    own_packets: int = 0


class Loss(NamedTuple):
    """The `size` in bytes of a damaged end, and the time at which the audio should `end`."""

    size: int
    end: float | None


def _holds_blocks(file: BinaryIO, start: int, end: int) -> bool:
    """Tell whether one Matroska block follows another somewhere between two positions."""
    while (start := search(file, _BLOCK, start, end)) < end:
        match = _BLOCK.match(read_at(file, start, 8))
        assert match
        size = int.from_bytes(match[1]) & ((1 << 7 * len(match[1])) - 1)
        if _BLOCK.match(read_at(file, start + 1 + len(match[1]) + size, 8)):
            return True
        start += 1
    return False


def _after_flac_header(file: BinaryIO, start: int) -> int:
    position = start + 4
    while len(head := read_at(file, position, 4)) == 4:
        position += 4 + int.from_bytes(head[1:])
        if head[0] & 0x80:
            break
    return position


def _asf_seconds(file: BinaryIO, start: int) -> float:
    """Read the header's length, for which FFmpeg puts a guess if the file has grown."""
    properties = search(file, _ASF_PROPERTIES, start, start + (1 << 24))
    played, preroll = struct.unpack("<Q8xQ", read_at(file, properties + 64, 24).ljust(24, b"\0"))
    return played / 1e7 - preroll / 1e3


class Edges:
    """Looks at the bytes around the packets of one audio stream."""

    def __init__(
        self, file: BinaryIO, part: Part, container: InputContainer, stream: av.AudioStream
    ) -> None:
        self.file = file
        self.part = part
        self.container = container
        self.stream = stream
        self.format = container.format.name

    def lost_start(self, position: int) -> bool:
        """Tell whether packets were lost before the first, which lies at `position`."""
        start = self.part.start
        if self.format == "ogg":
            return ogg.damaged_bytes(self.file, start, start + position) > 0
        if self.format == "flac":
            return start + position > _after_flac_header(self.file, start)
        if self.format == "asf":  # The packets follow the header and 50 more bytes.
            return position > int.from_bytes(read_at(self.file, start + 16, 8), "little") + 50
        if self.format == "avi":
            entries = self.stream.index_entries
            return len(entries) > 0 and entries[0].pos + FRAMING < position
        return self.format == MATROSKA and _holds_blocks(self.file, start, start + position - 16)

    def lost_end(self, reach: Reach, stated_end: float | None, failed: bool) -> Loss | None:
        """Describe the damage after the last packet, if there is any.

        `stated_end` is the time at which the stream's own header lets it end, and `failed` tells
        whether its last packet could not be decoded.
        """
        left = self.part.end - self.part.start - reach.stop
        if self.format == "ogg":
            return self._ogg_end(reach)
        if self.format == MATROSKA:
            return self._matroska_end(reach, failed)
        if self.format in (MP4, "avi"):  # Their index can be damaged too.
            counts_packets = self.format == MP4 and self.stream.codec_context.frame_size
            counted = self.stream.frames if counts_packets else 0
            is_short = reach.own_packets < max(counted, len(self.stream.index_entries))
            return Loss(self.part.end - self.part.start, stated_end) if is_short else None
        if self.format in OVERSTATED and left > FRAMING:
            end = (self.container.duration or 0) / av.time_base
            if self.format == "asf":
                end = _asf_seconds(self.file, self.part.start)
            return Loss(left, end) if end - reach.time > OVERSTATED[self.format] else None
        return None

    def _delay(self) -> float:
        """Return the seconds that Opus counts before its first sample."""
        codec = self.stream.codec_context
        is_opus = codec.name in ("opus", "libopus")
        return int.from_bytes((codec.extradata or b"")[10:12], "little") / 48000 * is_opus

    def _ogg_end(self, reach: Reach) -> Loss | None:
        """A page with a wrong checksum is dropped whole, but its header mostly still holds."""
        start = self.part.start + reach.own_position
        if not (size := ogg.damaged_bytes(self.file, start, self.part.end)):
            return None
        serial = read_at(self.file, start + 14, 4)
        own = [page for page in ogg.pages(self.file, start, self.part.end) if page.serial == serial]
        if not own or not own[-1].data[5] & 4:  # The stream's last page has no header left.
            return Loss(size, None)
        return Loss(size, own[-1].granule * float(self.stream.time_base or 0) - self._delay())

    def _matroska_end(self, reach: Reach, failed: bool) -> Loss | None:
        start = self.part.start + reach.stop
        stop = search(self.file, _AFTER_CLUSTERS, start - FRAMING, self.part.end)
        if stop - start <= FRAMING and not failed:
            return None
        if not self.container.duration:  # A live recording, after which any bytes may follow.
            return Loss(stop - start, None) if _holds_blocks(self.file, start, stop) else None
        end = self.container.duration / av.time_base
        tags = {key.partition("-")[0]: value for key, value in self.stream.metadata.items()}
        if own := re.fullmatch(r"(\d+):(\d\d):(\d\d\.\d+)", tags.get("DURATION", "")):
            end = min(end, 3600 * int(own[1]) + 60 * int(own[2]) + float(own[3]))
        return Loss(max(0, stop - start), end - self._delay())
