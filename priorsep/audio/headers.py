"""How long a file should be. FFmpeg does not tell a header's word from its own guess."""

import re
import struct
from typing import cast

import av
from av.container import InputContainer

from priorsep.audio.opening import WINDOW, Part

MP4 = "mov,mp4,m4a,3gp,3g2,mj2"
#: Demuxers that count their samples in the header.
COUNTED = {"wav", "w64", "caf", "aiff", "au", "nistsphere", "dsf"}
COUNTED |= {"flac", "wv", "ape", "tta", "tak", "mpc8"}
#: Demuxers whose header times the packets, which is less exact.
TIMED = {MP4, "matroska,webm", "flv", "asf", "mxf", "ogg"}
#: FFmpeg withholds these headers' size if the file is shorter. It lies just before the samples, and
#: counts so many bytes of its own.
SIZES = {"wav": ("<I", 0), "w64": ("<q", 24), "caf": (">q4x", 4)}
ASF_PROPERTIES = b"\xa1\xdc\xab\x8c\x47\xa9\xcf\x11"
XING = re.compile(rb"(?:Xing|Info)\0\0\0[\x03\x07\x0b\x0f]....(....)|VBRI.{6}(....)", re.DOTALL)


def _is_placeholder(size: float) -> bool:
    """Tell the sizes that programs write when they cannot go back to fill in the true one."""
    return 0x7EFFFF00 <= size <= 0x80000000 or 0xFFFFF000 <= size <= 0xFFFFFFFF or size >= 2**62


def has_outgrown_header(part: Part) -> bool:
    """Tell a WAV file that was streamed past its placeholder, or whose size has wrapped round."""
    head = part.read(0, 8)
    stated = int.from_bytes(head[4:], "little")
    return head.startswith(b"RIFF") and part.size > max(0x7F000000, stated + WINDOW)


def likely_seconds(stream: av.AudioStream) -> float:
    """Return the length that the header gives or FFmpeg guesses; else 0."""
    own = (stream.duration or 0) * float(stream.time_base or 0)
    container = cast(InputContainer, stream.container)
    return max(0.0, own or (container.duration or 0) / av.time_base)


def stated_seconds(part: Part, stream: av.AudioStream, first_packet: int) -> float:
    """Return the length that the header states, or 0, given the first packet's position."""
    name = stream.container.format.name
    seconds = likely_seconds(stream)
    byte_rate = (stream.bit_rate or 0) / 8
    is_rf64 = part.read(0, 4) in (b"RF64", b"BW64")
    if name in SIZES and stream.codec_context.name.startswith("pcm") and byte_rate and not is_rf64:
        layout, own_bytes = SIZES[name]
        width = struct.calcsize(layout)
        size = struct.unpack(layout, part.read(max(0, first_packet - width), width))[0] - own_bytes
        if size <= part.size:  # Some programs state the whole file's size.
            return max(0, min(size, part.size - first_packet)) / byte_rate
        return 0.0 if _is_placeholder(size) else size / byte_rate
    if name == "mp3":  # FFmpeg guesses if there is no count, or if much more follows it.
        counts = XING.search(part.read(0, 64))
        is_counted = counts and int.from_bytes(counts[1] or counts[2]) * 17 / 16 > part.size
        return seconds if is_counted else 0.0
    if name == "avi":  # FFmpeg shortens the duration with the file, and streams with 2³⁰ frames.
        return stream.frames * float(stream.time_base or 0) if stream.frames < 2**30 else 0.0
    is_streamed = name in ("wav", "aiff") and _is_placeholder(seconds * byte_rate) and not is_rf64
    is_streamed |= (stream.duration or 0) >= 2**62  # As in libsndfile's compressed Wave64.
    return seconds if name in COUNTED | TIMED and not is_streamed else 0.0


def is_cut(part: Part, name: str, last_packet: int) -> bool:
    """Tell where FFmpeg stops short without a word, given its demuxer and the last position."""
    if name == "ogg":  # The last page must be marked as such, and be read unless it is empty.
        start = max(0, part.size - (1 << 17))
        tail = part.read(start, part.size)
        page = tail.rfind(b"OggS\0")
        flags = int.from_bytes(tail[page + 5 : page + 6])
        is_read = last_packet >= start + page or flags & 1 or len(tail) - page <= 28
        return page >= 0 and not (flags & 4 and is_read)
    if name == MP4:  # A damaged fragment passes for the end.
        return part.find(b"moof\0\0\0\x10mfhd", last_packet) < part.size
    if name == "wav":  # A recorder that crashed has left an earlier size in the header.
        return part.size > max(last_packet, int.from_bytes(part.read(4, 4), "little")) + WINDOW // 4
    if name == "asf":
        size = part.read(part.find(ASF_PROPERTIES, 0) + 40, 8)
        return int.from_bytes(size, "little") > part.size
    return name == "mpegts" and all(part.size % packet for packet in (188, 192, 204))
