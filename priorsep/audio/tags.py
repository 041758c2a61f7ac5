"""What describes a recording: its tags, its cover and a Broadcast WAV's place on the timeline."""

import dataclasses
import io
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple, Self

from PIL import Image, ImageOps

from priorsep.audio.containers.parts import CONTAINERS, broadcast_chunk

if TYPE_CHECKING:
    from av.container import InputContainer

#: The tags that describe a work or a take. Any other may be false of a stem, as ReplayGain is, or
#: may give away a place or a device, so it is left behind.
DESCRIPTIVE = re.compile(
    r"(sort_?|original[_ ]?)?(title|name|artists?|album|album[_ ]?artist|composer|date|year)"
    r"([-_]?sort)?|(total)?(track|disc)s?(total|number|subtitle)?|(comment|lyrics)(-.*)?"
    r"|subtitle|version|genre|style|mood|grouping|work|movement.*|part|opus|compilation|language"
    r"|performer|conductor|ensemble|lyricist|writer|author|arranger|remixer|producer|engineer"
    r"|publisher|label|organization|copyright|licen[cs]e|catalog(_?number)?|barcode|isrc|iswc"
    r"|bpm|tempo|(initial)?key|description|synopsis|unsyncedlyrics|musicbrainz[_ ].*"
    r"|show|season_number|episode_(id|sort)|scene|take|creation_time|time_reference"
    r"|t(bpm|key|src|it3|ext|pe4|ope|oal|moo|sst)"
)
#: Recorders also write coordinates and serial numbers into comments, and even as the artist.
PRIVATE = re.compile(
    r"[-+]?\d{1,3}\.\d{3,}°?\s*[NS]?[-+,;/\s]+\d{1,3}\.\d{3,}|\d\s*°\s*\d+\s*['′]"
    r"|(gps|\blat|latitude|\blon|longitude|location|\bloc|position)\w*\s*[:=]"
    r"|(serial[-_ ]?(number|no)?|\bs/?n|\bs#|device[-_ ]?id|imei)[\s.:=#]*[a-z-]*\d{3}"
    r"|\b(?=[0-9]*[A-F])(?=[A-F]*[0-9])[0-9A-F]{16}\b",
    re.IGNORECASE,
)
#: What a picture's file may state. EXIF and XMP hold a camera's place and serial number.
PICTURE_FACTS = re.compile(
    r"jfif.*|adobe.*|progressi.*|dpi|aspect|gamma|chromaticity|srgb|icc_profile|transparency"
    r"|interlace|compression|Software"
)
#: The ID3 frames of common tags that FFmpeg has no name for.
ID3_FRAMES = {"bpm": "TBPM", "initialkey": "TKEY", "isrc": "TSRC"}
#: By the name of FFmpeg's codec.
MEDIA_TYPES = {
    "mjpeg": "image/jpeg",
    "png": "image/png",
    "gif": "image/gif",
    "bmp": "image/bmp",
    "tiff": "image/tiff",
    "webp": "image/webp",
}
MOST_COVER_BYTES = 15_000_000  # A FLAC block holds 16 MiB.
MOST_TEXT = 200_000  # Characters in all tags together.


class Cover(NamedTuple):
    """A picture file's bytes, FFmpeg's name for its codec, and its size in pixels."""

    data: bytes
    codec: str
    width: int
    height: int


@dataclass(frozen=True)
class Tags:
    """A recording's description.

    Attributes:
        text: By FFmpeg's names in lower case, such as `artist`, `album_artist` and `track`.
            `time_reference` is a Broadcast WAV's start, in samples since midnight.
        cover: The front cover, or else the first picture.
        broadcast: A Broadcast WAV's `bext` chunk without its originator, if the input is one.
    """

    text: Mapping[str, str] = field(default_factory=dict)
    cover: Cover | None = None
    broadcast: bytes = b""

    def __bool__(self) -> bool:
        return bool(self.text or self.cover or self.broadcast)

    def for_stem(self, name: str) -> Self:
        """Return the tags of one stem, whose name follows the title in parentheses."""
        title = self.text.get("title")
        text = {**self.text, "title": f"{title} ({name})" if title else name}
        return dataclasses.replace(self, text=text) if self else self


def _as_text(value: str) -> str:
    """Read bytes that are not UTF-8 as Windows-1252, in which older programs wrote tags."""
    raw = value.encode("utf-8", "surrogateescape")
    try:
        return raw.decode("utf-8")
    except UnicodeDecodeError:
        return raw.decode("cp1252", "replace")


def _public(text: str) -> str:
    """Return the lines of a tag that hold no coordinates and no serial number."""
    return "".join(line for line in text.splitlines(keepends=True) if not PRIVATE.search(line))


def _public_picture(data: bytes) -> bytes:
    """Return a picture's file without what a camera added. Nothing, if it cannot be read."""
    try:
        picture = Image.open(io.BytesIO(data))
        picture.load()
        if picture.format != "TIFF" and all(PICTURE_FACTS.fullmatch(str(k)) for k in picture.info):
            return data
        upright = ImageOps.exif_transpose(picture)
        upright.info = {}
        saved = io.BytesIO()
        upright.save(saved, picture.format, quality=95)
    except (OSError, ValueError, Image.DecompressionBombError):
        return b""
    return saved.getvalue()


def _public_broadcast(chunk: bytes) -> bytes:
    """Blank a `bext` chunk's originator and its reference, which hold the recorder's number."""
    description = _public(chunk[:256].rstrip(b"\0").decode("latin-1")).encode("latin-1")
    return description.ljust(320, b"\0") + chunk[320:] if chunk else b""


def _cover(container: "InputContainer") -> Cover | None:
    from av.stream import Disposition

    pictures = [
        stream
        for stream in container.streams.video
        if Disposition.attached_pic in stream.disposition
        and stream.codec_context
        and stream.codec_context.name in MEDIA_TYPES
    ]
    if not pictures:
        return None
    front = max(pictures, key=lambda stream: stream.metadata.get("comment") == "Cover (front)")
    data = _public_picture(bytes(next(container.demux(front))))
    if not 0 < len(data) <= MOST_COVER_BYTES:
        return None
    return Cover(data, front.codec_context.name, *Image.open(io.BytesIO(data)).size)


def _text(container: "InputContainer") -> dict[str, str]:
    found = dict(container.metadata)
    if container.format.name == "ogg":  # Elsewhere, a stream's tags only label one of the tracks.
        for stream in container.streams.audio[:1]:
            found |= stream.metadata
    names = {frame: name for name, frame in ID3_FRAMES.items()}
    text = {}
    room = MOST_TEXT
    for key, value in sorted(found.items(), key=lambda item: len(item[1])):
        room -= len(key) + len(value)
        if room >= 0 and DESCRIPTIVE.fullmatch(key.lower()):
            public = _public(_as_text(value))
            if public.strip():
                text[names.get(key) or _as_text(key).lower()] = public
    return text


def read_tags(path: Path) -> Tags:
    """Return a file's description. Tags that cannot be read count as none."""
    import av

    options = {"format_whitelist": CONTAINERS, "protocol_whitelist": "file"}
    with path.open("rb") as file:
        broadcast = _public_broadcast(broadcast_chunk(file))
    try:
        with av.open(
            f"file:{path}", container_options=options, metadata_errors="surrogateescape"
        ) as container:
            return Tags(_text(container), _cover(container), broadcast)
    except av.FFmpegError:
        return Tags(broadcast=broadcast)
