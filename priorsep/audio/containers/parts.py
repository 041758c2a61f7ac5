"""Where a file's containers begin and end, from the sizes that they state.

FFmpeg reads a file that was cut short without complaint, and stops at the end of the first of
several joined containers. The sizes tell both, and no audio is decoded to read them.
"""

import os
import re
import struct
from collections.abc import Callable, Iterator
from typing import BinaryIO, Literal, NamedTuple

#: FFmpeg's demuxers that may be used. None of them opens another file or an address, as those of
#: playlists, concatenation scripts and image sequences do.
CONTAINERS = (
    "wav,w64,aiff,caf,au,voc,sox,nistsphere,ircam,iff,avr,pvf,sds,wve,epaf,dsf,wsd,xwma,"
    "flac,wv,ape,tta,tak,shn,mlp,truehd,osq,ogg,mp3,aac,loas,ac3,eac3,dts,dtshd,spdif,mpc,mpc8,"
    "amr,amrnb,amrwb,gsm,g722,g723_1,g729,ilbc,qcp,dss,act,sbc,aa,oma,vqf,adx,ast,mmf,qoa,"
    "mov,matroska,avi,asf,flv,live_flv,swf,mpeg,mpegts,mxf,gxf,dv,dhav,nut,nsv,rm,wtv"
)
ID3 = re.compile(rb"ID3[\x02-\x04][^\xff].[\x00-\x7f]{4}", re.DOTALL)
WINDOW = 1 << 16  # Bytes that a search reads at a time.


class CutShortError(Exception):
    """The file ends before its audio does."""


class OpenEndError(Exception):
    """The audio stops after a whole packet, where a cut and an excerpt look the same."""


class Part(NamedTuple):
    """One container's bytes, from `start` up to `end`.

    For Ogg, also whether its last page lacks the end mark, and the offset of its first audio page.
    """

    start: int
    end: int
    lacks_end_mark: bool = False
    first_audio: int = 0


class _Extent(NamedTuple):
    """Where the bytes that a decoder needs end, and where a further container would begin."""

    end: int
    following: int
    lacks_end_mark: bool = False
    first_audio: int = 0


def read_at(file: BinaryIO, position: int, count: int) -> bytes:
    """Return up to `count` bytes from `position`."""
    file.seek(position)
    return file.read(count)


def search(file: BinaryIO, pattern: re.Pattern[bytes], start: int, end: int) -> int:
    """Return where a pattern of at most 16 bytes next occurs, or `end`."""
    count = 1024
    while start < end:
        if match := pattern.search(read_at(file, start, count + 16)):
            return min(start + match.start(), end)
        start = start + count
        count = WINDOW
    return end


def after_tags(file: BinaryIO, position: int) -> int:
    """Return the first position from this one at which no ID3 or APE tag begins."""
    while True:
        head = read_at(file, position, 32)
        if ID3.match(head):
            size = head[6] << 21 | head[7] << 14 | head[8] << 7 | head[9]
            position += size + (20 if head[5] & 0x10 else 10)
        elif head.startswith(b"APETAGEX") and len(head) == 32:
            is_header = head[23] & 0x20
            position += 32 + (int.from_bytes(head[12:16], "little") if is_header else 0)
        elif head.startswith(b"TAG"):
            position += 128
        else:
            return position


def _before_tags(file: BinaryIO, start: int, end: int) -> int:
    """Return where the ID3v1, APE and Lyrics3 tags that close these bytes begin."""
    while True:
        tail = read_at(file, max(start, end - 128), min(128, end - start))
        footer = tail[-32:]
        size = 0
        if footer.startswith(b"APETAGEX") and len(footer) == 32:
            size = int.from_bytes(footer[12:16], "little") + (32 if footer[23] & 0x80 else 0)
        elif tail.endswith(b"LYRICS200") and tail[-15:-9].isdigit():
            size = int(tail[-15:-9]) + 15
        elif tail.startswith(b"TAG"):
            size = 128
        if not 0 < size < end - start:
            return end
        end -= size


def _is_placeholder(size: int) -> bool:
    """Tell the sizes that programs write when they cannot go back to fill in the true one."""
    return size == 0 or 0x7F000000 <= size <= 0x80000000 or 0xFFFFF000 <= size <= 0xFFFFFFFF


def _chunk(
    file: BinaryIO, name: bytes, position: int, size: int, order: Literal["little", "big"]
) -> tuple[int, int] | None:
    """Return the position and the stated size of the content of a RIFF or IFF chunk."""
    while position + 8 <= size:
        head = read_at(file, position, 8)
        length = int.from_bytes(head[4:], order)
        if head[:4] == name:
            return position + 8, length
        if not any(head):
            break
        position += 8 + length + length % 2
    return None


def broadcast_chunk(file: BinaryIO) -> bytes:
    """Return the start of a Broadcast WAV's `bext` chunk; nothing for any other file."""
    if read_at(file, 8, 4) != b"WAVE":
        return b""
    found = _chunk(file, b"bext", 12, file.seek(0, os.SEEK_END), "little")
    return read_at(file, found[0], min(found[1], 1024)) if found else b""


def _riff(file: BinaryIO, start: int, size: int) -> _Extent | None:
    """WAV, RF64 and AIFF."""
    head = read_at(file, start, 36)
    order: Literal["little", "big"] = "big" if head[:4] in (b"RIFX", b"FORM") else "little"
    is_aiff = head.startswith(b"FORM")
    whole = int.from_bytes(head[4:8], order)
    found = _chunk(file, b"SSND" if is_aiff else b"data", start + 12, size, order)
    if found is None:
        return None
    position, length = found
    if head[12:16] == b"ds64" and len(head) == 36:
        whole, length = struct.unpack_from("<QQ", head, 20)
    elif (size - position - length) % 2**32 < WINDOW and size - position > 2**32:
        return None  # More than 4 GiB, so the size has wrapped round.
    end = position + length
    following = start + 8 + whole + whole % 2
    if end > size + 1:
        # Some programs state the file's size, or a guess. A cut leaves both sizes too large.
        sizes = (size - start, size - start - 8)
        if _is_placeholder(length) or length >= 2**62 or length in sizes or whole in sizes:
            return None
        return _Extent(end, end)
    if (_is_placeholder(length) and not end <= following <= size) or length == 0:
        return None
    # What describes the samples may follow them.
    if is_aiff or _chunk(file, b"fmt ", start + 12, position, order) is None:
        end = max(end, following)
    return _Extent(min(end, size), following)


def _wave64(file: BinaryIO, start: int, size: int) -> _Extent | None:
    position = start + 40
    while position + 24 <= size:
        name, length = struct.unpack("<4s12xQ", read_at(file, position, 24))
        if not 24 < length < 2**62:
            break
        if name == b"data":
            end = position + length
            return _Extent(min(end, size) if end < size + 8 else end, end + -length % 8)
        position += length + -length % 8
    return None


def _caf(file: BinaryIO, start: int, size: int) -> _Extent | None:
    position = start + 8
    while position + 12 <= size:
        name, length = struct.unpack(">4sq", read_at(file, position, 12))
        if length <= 0 and name == b"data":
            return None
        if length < 0 or (name not in (b"data", b"pakt") and position + 12 + length > size):
            break
        if name == b"caff" or not name.isalpha():
            break
        position += 12 + length
    return _Extent(position, position)


def _au(file: BinaryIO, start: int, size: int) -> _Extent | None:
    offset, length = struct.unpack(">4xII", read_at(file, start, 12))
    end = start + offset + length
    return None if _is_placeholder(length) or length == size else _Extent(end, end)


def _avi(file: BinaryIO, start: int, size: int) -> _Extent | None:
    position = start
    while position == start or read_at(file, min(position, size) + 8, 4) == b"AVIX":
        length = int.from_bytes(read_at(file, position + 4, 4), "little")
        if _is_placeholder(length) or length == size:
            return None
        position += 8 + length
    return _Extent(position, position) if position > size else None


def _mp4(file: BinaryIO, start: int, size: int) -> _Extent | None:
    position = start
    has_index = False
    while position + 8 <= size:
        head = read_at(file, position, 16)
        length, name = struct.unpack_from(">I4s", head)
        if length == 1:
            length = int.from_bytes(head[8:])
        if name == b"ftyp" and has_index:
            return _Extent(position, position)
        if length < 8 or (position + length > size and name not in (b"mdat", b"moov", b"moof")):
            break
        has_index |= name == b"moov"
        position += length
    return _Extent(max(position, size), position)


def _matroska(file: BinaryIO, start: int, size: int) -> _Extent | None:
    position = start
    for name in (b"\x1a\x45\xdf\xa3", b"\x18\x53\x80\x67"):  # The header, then the segment.
        head = read_at(file, min(position, size), 12)
        if len(head) < 12 or head[:4] != name or not head[4]:
            return None
        width = 9 - head[4].bit_length()
        unknown = (1 << 7 * width) - 1
        length = int.from_bytes(head[4 : 4 + width]) & unknown
        if length in (0, unknown):
            return None
        position += 4 + width + length
    return _Extent(position, position)


_ASF = re.compile(rb"\x30\x26\xb2\x75\x8e\x66\xcf\x11")


def _asf(file: BinaryIO, start: int, size: int) -> _Extent | None:
    data = start + int.from_bytes(read_at(file, start + 16, 8), "little")
    length = int.from_bytes(read_at(file, min(data, size) + 16, 8), "little")
    if length <= 50 or length >= 2**62:
        return None
    return _Extent(max(data + length, size), search(file, _ASF, data + length, size))


def _flv(file: BinaryIO, start: int, size: int) -> _Extent | None:
    match = re.search(rb"\x08filesize\x00(.{8})", read_at(file, start, 4096), re.DOTALL)
    stated = struct.unpack(">d", match[1])[0] if match else 0
    if not 0 < stated < 2**62:
        return None
    end = start + int(stated)
    if end > size:  # Each tag is followed by its size, so a whole file ends with one.
        last = size - 4 - int.from_bytes(read_at(file, size - 4, 4))
        if last > start and int.from_bytes(read_at(file, last + 1, 3)) == size - last - 15:
            return None
    return _Extent(max(end, size), end)


def _transport_stream(file: BinaryIO, start: int, size: int) -> _Extent | None:
    """A recording may stop after any of its packets, but not inside one."""
    for width, sync in ((188, 0), (192, 4)):
        last = size - (size - start) % width
        if read_at(file, start + sync, 3 * width)[::width] == b"GGG":
            is_cut = read_at(file, last + sync - width, width + 1)[::width] == b"GG"
            return _Extent(last + width, size) if is_cut else None
    return None


def _wavpack(file: BinaryIO, start: int, size: int) -> _Extent | None:
    position = start
    has_samples = False
    while len(head := read_at(file, position, 28)) == 28 and head.startswith(b"wvpk"):
        length, first_sample, samples, flags = struct.unpack("<4xI8xIII", head)
        if has_samples and first_sample == 0 and flags & 0x800:  # A first channel's first block.
            break
        has_samples |= samples > 0
        position += 8 + length
    return _Extent(size, position)


def _true_audio(file: BinaryIO, start: int, size: int) -> _Extent | None:
    rate, samples = struct.unpack("<10xII", read_at(file, start, 18).ljust(18, b"\0"))
    count = -(-samples // (256 * rate // 245 or 1))
    table = read_at(file, start + 22, min(4 * count, size))
    lengths = struct.unpack_from(f"<{len(table) // 4}I", table)
    return _Extent(size, start + 26 + len(table) + sum(lengths))


_FLAC = re.compile(rb"fLaC[\x00\x80]\x00\x00\x22")
OGG_PAGE = re.compile(rb"OggS\x00[\x00-\x07]")


def _ogg(file: BinaryIO, start: int, size: int) -> _Extent:
    """One link of a chain. Many recorders never mark their last page, so that alone is no cut."""
    position = start
    end = start
    past_first_pages = False
    is_marked = False
    first_audio = 0
    while position < size:
        head = read_at(file, position, 27 + 255).ljust(27, b"\0")
        opens_stream = bool(head[5] & 2)
        if opens_stream and past_first_pages and not any(head[18:22]):
            return _Extent(position, position, False, first_audio)
        past_first_pages |= not opens_stream
        is_marked = bool(head[5] & 4)
        if not first_audio and int.from_bytes(head[6:14], "little", signed=True) > 0:
            first_audio = position - start
        segments = head[27 : 27 + head[26]]
        end = position + 27 + head[26] + sum(segments)
        if read_at(file, end, 4) == b"OggS":
            position = end
            continue
        first_audio = first_audio or end - start
        position = search(file, OGG_PAGE, position + 4, size)
        if position == size and segments.endswith(b"\xff") and not is_marked:
            end = size + 1  # A packet goes on in a page that is not there.
    if not is_marked:  # What follows may be last pages whose headers are damaged.
        end = max(end, _before_tags(file, start, size))
    return _Extent(end, end, not is_marked, first_audio)


_Measure = Callable[[BinaryIO, int, int], _Extent | None]
_MEASURES: dict[bytes, _Measure] = {
    rb"(RIFF|RIFX|RF64|BW64)....WAVE|FORM....AIF[FC]": _riff,
    rb"riff\x2e\x91": _wave64,
    rb"caff\x00\x01": _caf,
    rb"\.snd.{8}": _au,
    rb"RIFF....AVI ": _avi,
    rb"....(ftyp|moov|mdat|wide)": _mp4,
    rb"\x1a\x45\xdf\xa3": _matroska,
    _ASF.pattern: _asf,
    rb"wvpk": _wavpack,
    rb"TTA1.{12}": _true_audio,
    rb"FLV\x01": _flv,
    rb"OggS": _ogg,
    rb"G|....G": _transport_stream,
}


def _container_at(file: BinaryIO, position: int) -> _Measure | None:
    head = read_at(file, position, 16)
    return next((f for magic, f in _MEASURES.items() if re.match(magic, head, re.DOTALL)), None)


def find_parts(file: BinaryIO) -> list[Part]:
    """List the containers that follow one another in a file, without the tags around them.

    Raises:
        CutShortError: A container states more audio than the file has bytes.
    """
    size = file.seek(0, os.SEEK_END)
    start = after_tags(file, 0)
    if start > size and ID3.match(read_at(file, 0, 10)):
        raise CutShortError
    if start >= size:
        return [Part(0, size)]
    parts: list[Part] = []
    measure = _container_at(file, start)
    while extent := measure and measure(file, start, size):
        if extent.end > size:
            raise CutShortError
        following = after_tags(file, min(extent.following, size))
        measure = _container_at(file, following) if following > start else None
        if measure in (None, _transport_stream):  # One byte says too little after a container.
            return [*parts, Part(start, extent.end, extent.lacks_end_mark, extent.first_audio)]
        parts.append(Part(start, min(extent.end, following), first_audio=extent.first_audio))
        start = following
    return [*parts, Part(start, _before_tags(file, start, size))]


def states_its_size(file: BinaryIO, part: Part) -> bool:
    """Tell whether a part has all the bytes that its header or its blocks' headers count."""
    measure = _container_at(file, part.start)
    extent = measure and measure(file, part.start, part.end)
    return bool(extent and extent.following <= part.end)


def split_flac(file: BinaryIO, part: Part) -> Iterator[Part]:
    """Split a part where a further FLAC stream begins. That takes reading all of its bytes."""
    start = part.start
    while read_at(file, start, 4) == b"fLaC":
        following = search(file, _FLAC, start + 4, part.end)
        if following == part.end:
            break
        yield Part(start, following)
        start = following
    yield part._replace(start=start)
