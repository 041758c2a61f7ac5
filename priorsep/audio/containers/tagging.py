"""Putting tags, a cover and the speakers into a file that libsndfile has written.

libsndfile writes few tags and no pictures, and PyAV has no Vorbis encoder and misstates the length
of some MP3 files. So libsndfile is given a comment that keeps room in the header, and the real
tags then take its place. FFmpeg makes the ID3 tags of MP3, WAV and AIFF.
"""

import base64
import io
import itertools
import os
import re
import shutil
import struct
from pathlib import Path
from typing import BinaryIO

from priorsep.audio.containers.ogg import Page, pages
from priorsep.audio.containers.parts import after_tags, read_at
from priorsep.audio.tags import ID3_FRAMES, MEDIA_TYPES, Cover, Tags
from priorsep.files import atomic

WAV_CONTAINERS = ("WAV", "WAVEX", "RF64")
#: Where the names of Vorbis comments and of RIFF's INFO chunks differ from FFmpeg's.
VORBIS_NAMES = {"album_artist": "albumartist", "track": "tracknumber", "disc": "discnumber"}
INFO_NAMES = {
    "title": b"INAM",
    "artist": b"IART",
    "album": b"IPRD",
    "date": b"ICRD",
    "genre": b"IGNR",
    "track": b"ITRK",
    "comment": b"ICMT",
    "copyright": b"ICOP",
}
LONGEST_INFO = 1000  # Bytes. libsndfile's header is small; longer tags are in the ID3 chunk alone.
FRONT_COVER = 3
#: The bytes of a `bext` chunk up to its time reference, and in all without a coding history.
BROADCAST_TEXT = 338
BROADCAST_SIZE = 602
SPARE = 32  # Bytes beyond the tags that a placeholder keeps, for the header of what is left over.


def _id3(tags: Tags) -> bytes:
    """Return the ID3v2.4 tag that FFmpeg puts before an MP3 file."""
    import av
    from av.stream import Disposition

    buffer = io.BytesIO()
    with av.open(buffer, "w", "mp3", {"write_xing": "0", "fflags": "+bitexact"}) as container:
        for key, value in tags.text.items():
            is_frame = re.fullmatch("t[a-z0-9]{3}", key)
            container.metadata[key.upper() if is_frame else ID3_FRAMES.get(key, key)] = value
        container.add_mux_stream("mp3", 44100)
        if cover := tags.cover:
            picture = container.add_mux_stream(cover.codec, width=1, height=1)  # ID3 has no size.
            picture.disposition = Disposition.attached_pic
            picture.metadata["comment"] = "Cover (front)"
            packet = av.Packet(cover.data)
            packet.stream = picture
            container.mux(packet)
        container.start_encoding()
    return buffer.getvalue()[: after_tags(buffer, 0)]


def _counted(data: bytes, order: str = "<") -> bytes:
    return struct.pack(f"{order}I", len(data)) + data


def _chunk(name: bytes, data: bytes, order: str = "<") -> bytes:
    return name + _counted(data, order) + bytes(len(data) % 2)


def _picture(cover: Cover) -> bytes:
    """Return FLAC's picture block, which Ogg holds too."""
    kind = struct.pack(">I", FRONT_COVER) + _counted(MEDIA_TYPES[cover.codec].encode(), ">")
    sizes = struct.pack(">5I", 0, cover.width, cover.height, 0, 0)  # No caption, depth or palette.
    return kind + sizes + _counted(cover.data, ">")


def _comments(text: dict[str, str]) -> bytes:
    """Return Vorbis comments. Their names may hold only printable ASCII, and no equals sign."""
    names = (re.sub("[^ -<>-}]", "_", VORBIS_NAMES.get(key, key)).upper() for key in text)
    entries = [f"{name}={value}".encode() for name, value in zip(names, text.values(), strict=True)]
    return (
        _counted(b"priorsep") + struct.pack("<I", len(entries)) + b"".join(map(_counted, entries))
    )


def _flac_blocks(tags: Tags, mask: int | None) -> bytes:
    text = dict(tags.text)
    if mask is not None:
        text["waveformatextensible_channel_mask"] = f"0x{mask:08X}"
    blocks = {4: _comments(text)} | ({6: _picture(tags.cover)} if tags.cover else {})
    return b"".join(bytes([kind]) + len(data).to_bytes(3) + data for kind, data in blocks.items())


def _vorbis_packet(tags: Tags) -> bytes:
    text = dict(tags.text)
    if tags.cover:
        text["metadata_block_picture"] = base64.b64encode(_picture(tags.cover)).decode()
    return b"\x03vorbis" + _comments(text) + b"\x01"


def _wav_chunks(tags: Tags) -> bytes:
    values = {name: tags.text.get(key, "").encode() for key, name in INFO_NAMES.items()}
    info = [_chunk(name, x + b"\0") for name, x in values.items() if 0 < len(x) <= LONGEST_INFO]
    chunks = _chunk(b"LIST", b"INFO" + b"".join(info))
    start = re.fullmatch("[0-9]{1,19}", tags.text.get("time_reference", ""))
    if not start and not tags.broadcast:
        return chunks
    # The input's identifier, loudness and coding history are not the stem's.
    text = tags.broadcast[:BROADCAST_TEXT].ljust(BROADCAST_TEXT, b"\0")
    time_and_version = struct.pack("<QH", int(start[0]) if start else 0, 1)
    return _chunk(b"bext", (text + time_and_version).ljust(BROADCAST_SIZE, b"\0")) + chunks


def _append(file: BinaryIO, chunk: bytes, container: str) -> None:
    """Add a chunk to a WAV or AIFF file, and correct the size that the file states."""
    file.write(bytes(file.seek(0, os.SEEK_END) % 2) + chunk)
    size = file.tell() - 8
    position, layout = {"AIFF": (4, ">I"), "RF64": (20, "<Q")}.get(container, (4, "<I"))
    file.seek(position)
    file.write(struct.pack(layout, size))


class Tagger:
    """Describes one file, in two steps around libsndfile's work.

    Args:
        container: libsndfile's name for the format.
        tags: May be empty.
        mask: The speakers' channel mask, if they need naming.

    Attributes:
        placeholder: The comment to give libsndfile before the audio, unless it is empty.
    """

    def __init__(self, container: str, tags: Tags, mask: int | None) -> None:
        self.container = container
        self.tags = tags
        self.mask = mask
        self._header = b""
        if container == "FLAC" and (tags or mask is not None):
            self._header = _flac_blocks(tags, mask)
        elif container == "OGG" and tags:
            self._header = _vorbis_packet(tags)
        elif container in WAV_CONTAINERS and tags:
            self._header = _wav_chunks(tags)
        self.placeholder = "-" * (len(self._header) + SPARE) if self._header else ""

    def finish(self, path: Path) -> None:
        """Complete the file that libsndfile has closed."""
        if self.container == "MP3":
            self._finish_mp3(path)
            return
        finishers = {"FLAC": self._finish_flac, "OGG": self._finish_ogg, "AIFF": self._finish_aiff}
        with path.open("rb+") as file:
            finishers.get(self.container, self._finish_wav)(file)

    def _finish_mp3(self, path: Path) -> None:
        if self.tags:
            with atomic(path, False) as partial, partial.open("wb") as new, path.open("rb") as old:
                new.write(_id3(self.tags))
                shutil.copyfileobj(old, new)

    def _finish_flac(self, file: BinaryIO) -> None:
        if self._header:
            position = read_at(file, 0, 4096).index(b"reference libFLAC") - 8
            head = read_at(file, position, 4)
            padding = int.from_bytes(head[1:]) - len(self._header)
            is_last = head[0] & 0x80
            file.seek(position)
            file.write(self._header + bytes([is_last | 1]) + padding.to_bytes(3) + bytes(padding))

    def _finish_ogg(self, file: BinaryIO) -> None:
        if not self._header:
            return
        packet = io.BytesIO(self._header)
        # The comments are the second packet, and the first has a page to itself.
        for page in itertools.islice(pages(file, 0, file.seek(0, os.SEEK_END)), 1, None):
            full = len(page.lengths) - len(page.lengths.lstrip(b"\xff"))
            start = 27 + len(page.lengths)
            size = sum(page.lengths[: full + 1])
            data = (
                page.data[:start] + packet.read(size).ljust(size, b"\0") + page.data[start + size :]
            )
            file.seek(page.position)
            file.write(Page(page.position, data).sealed())
            if full < len(page.lengths):
                break

    def _finish_aiff(self, file: BinaryIO) -> None:
        if self.mask is not None:
            by_mask = 1 << 16  # Core Audio's tag for a layout that a mask describes.
            _append(file, _chunk(b"CHAN", struct.pack(">III", by_mask, self.mask, 0), ">"), "AIFF")
        if self.tags:
            _append(file, _chunk(b"ID3 ", _id3(self.tags), ">"), "AIFF")

    def _finish_wav(self, file: BinaryIO) -> None:
        head = read_at(file, 0, 4096)
        if self.mask is not None:
            file.seek(head.index(b"fmt ") + 28)
            file.write(struct.pack("<I", self.mask))
        if self.tags:
            position = head.index(b"INFOICMT") - 8
            room = int.from_bytes(head[position + 4 : position + 8], "little")
            file.seek(position)
            file.write(self._header + _chunk(b"JUNK", bytes(room - len(self._header))))
            _append(file, _chunk(b"id3 ", _id3(self.tags)), self.container)
