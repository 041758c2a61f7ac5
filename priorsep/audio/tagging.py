"""Adding tags, a cover and the speakers to a file that libsndfile has written.

libsndfile writes few tags and no pictures, so FFmpeg writes them. It copies the audio of FLAC and
Ogg into a new file. The other formats only receive its tags, since it would misstate the length of
some MP3 files, and give WAV files the extensible header that older DAWs refuse.
"""

import base64
import io
import os
import re
import shutil
import struct
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import BinaryIO

import av
from av.container import OutputContainer
from av.stream import Disposition

from priorsep.audio.opening import open_container
from priorsep.audio.tags import ID3_FRAMES, MEDIA_TYPES, Cover, Tags
from priorsep.files import atomic

UNSIGNED = {"fflags": "+bitexact"}  # Leaves out FFmpeg's name and version.
#: What a WAV file's INFO chunk gets. libsndfile reads only small ones; the ID3 chunk has the rest.
INFO = ("title", "artist", "album", "date", "genre", "track", "comment", "copyright")
LONGEST_INFO = 1000  # Bytes.
FRONT_COVER = 3


def _start(container: OutputContainer, text: Mapping[str, str], cover: Cover | None) -> None:
    """Write the tags and the cover of a container that has its audio stream."""
    container.metadata.update(text)
    if cover:
        picture = container.add_mux_stream(cover.codec, width=cover.width, height=cover.height)
        picture.disposition = Disposition.attached_pic
        picture.metadata["comment"] = "Cover (front)"
        packet = av.Packet(cover.data)
        packet.stream = picture
        container.mux(packet)
    container.start_encoding()


def _id3(tags: Tags) -> bytes:
    """Return an ID3v2.4 tag: an MP3 file without audio."""
    text = {
        key.upper() if re.fullmatch("t[a-z0-9]{3}", key) else ID3_FRAMES.get(key, key): value
        for key, value in tags.text.items()
    }
    buffer = io.BytesIO()
    with av.open(buffer, "w", "mp3", UNSIGNED | {"write_xing": "0"}) as container:
        container.add_mux_stream("mp3", 44100)
        _start(container, text, tags.cover)
    return buffer.getvalue()


def _wav_chunks(tags: Tags) -> bytes:
    """Return the INFO chunk, and a Broadcast WAV's `bext`: those of a WAV file without audio."""
    text = {key: tags.text[key] for key in INFO if key in tags.text}
    text = {key: value for key, value in text.items() if len(value.encode()) <= LONGEST_INFO}
    is_broadcast = "time_reference" in tags.text
    if is_broadcast:
        text["time_reference"] = tags.text["time_reference"]
        text["description"] = tags.text.get("description") or tags.text.get("comment", "")
        text["origination_date"] = tags.text.get("date", "")
        text["origination_time"] = tags.text.get("creation_time", "")
    buffer = io.BytesIO()
    with av.open(buffer, "w", "wav", UNSIGNED | {"write_bext": str(int(is_broadcast))}) as wav:
        wav.add_stream("pcm_s16le", 8000)
        _start(wav, text, None)
    return buffer.getvalue()[36:-8]  # Between the format's chunk and the samples'.


def _ogg_picture(cover: Cover) -> str:
    """Return the comment in which Ogg holds a cover."""
    kind = MEDIA_TYPES[cover.codec].encode()
    fields = FRONT_COVER, len(kind), kind, 0, cover.width, cover.height, 0, 0, len(cover.data)
    return base64.b64encode(struct.pack(f">II{len(kind)}s6I", *fields) + cover.data).decode()


def _timed(packets: Iterator[av.Packet], frames: int) -> Iterator[av.Packet]:
    """Time Vorbis packets anew, as FFmpeg mistimes a stream of one page. The first is silent."""
    packet = next(packets)
    time = -(packet.duration or 0)
    for following in packets:
        packet.pts = packet.dts = time
        time += packet.duration or 0
        yield packet
        packet = following
    packet.pts = packet.dts = time
    packet.duration = frames - time
    yield packet


def _copy_with_tags(path: Path, container: str, frames: int, tags: Tags, mask: int | None) -> None:
    # A Vorbis comment's name may hold only printable ASCII, and no equals sign.
    text = {re.sub("[^ -<>-}]", "_", key).upper(): value for key, value in tags.text.items()}
    is_ogg = container == "OGG"
    if is_ogg and tags.cover:
        text["METADATA_BLOCK_PICTURE"] = _ogg_picture(tags.cover)
    if mask is not None and not is_ogg:
        text["WAVEFORMATEXTENSIBLE_CHANNEL_MASK"] = f"0x{mask:X}"
    with (
        atomic(path, durable=False) as partial,
        open_container(f"file:{path}") as source,
        av.open(f"file:{partial}", "w", container.lower(), UNSIGNED) as copy,
    ):
        stream = copy.add_stream_from_template(source.streams.audio[0])
        _start(copy, text, None if is_ogg else tags.cover)
        packets = (packet for packet in source.demux() if packet.size)
        for packet in _timed(packets, frames) if is_ogg else packets:
            packet.stream = stream
            copy.mux(packet)


def _insert(path: Path, position: int, data: bytes) -> None:
    with atomic(path, durable=False) as partial, partial.open("wb") as new, path.open("rb") as old:
        new.write(old.read(position) + data)
        shutil.copyfileobj(old, new)


def _append(file: BinaryIO, name: bytes, data: bytes, container: str) -> None:
    """Add a chunk to a WAV or AIFF file, and correct the size that the file states."""
    position, layout = {"AIFF": (4, ">I"), "RF64": (20, "<Q")}.get(container, (4, "<I"))
    file.seek(0, os.SEEK_END)
    file.write(name + struct.pack(f"{layout[0]}I", len(data)) + data + bytes(len(data) % 2))
    size = file.tell() - 8
    file.seek(position)
    file.write(struct.pack(layout, size))


def describe(path: Path, container: str, frames: int, tags: Tags, mask: int | None) -> None:
    """Complete a file that libsndfile has closed.

    Args:
        path: The file.
        container: libsndfile's name for its format.
        frames: Its length in samples.
        tags: May be empty.
        mask: The speakers' channel mask, if they need naming.
    """
    if container in ("FLAC", "OGG"):
        if frames and (tags or (container == "FLAC" and mask is not None)):
            _copy_with_tags(path, container, frames, tags, mask)
    elif container == "MP3":
        if tags:
            _insert(path, 0, _id3(tags))
    elif container == "AIFF":
        with path.open("rb+") as file:
            if mask is not None:
                by_mask = 1 << 16  # Core Audio's tag for a layout that a mask describes.
                _append(file, b"CHAN", struct.pack(">III", by_mask, mask, 0), container)
            if tags:
                _append(file, b"ID3 ", _id3(tags), container)
    else:
        with path.open("rb+") as file:
            head = file.read(4096)
            if mask is not None:
                file.seek(head.index(b"fmt ") + 28)
                file.write(struct.pack("<I", mask))
        if tags:
            _insert(path, head.index(b"data"), _wav_chunks(tags))
            with path.open("rb+") as file:
                _append(file, b"id3 ", _id3(tags), container)
