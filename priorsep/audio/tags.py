"""What describes a recording: its tags, its cover and a Broadcast WAV's place on the timeline."""

import dataclasses
import io
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple, Self

import av
from av.container import InputContainer
from av.stream import Disposition
from PIL import Image, ImageOps

from priorsep.audio.opening import open_container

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
#: Recorders also write coordinates and serial numbers into free text, and even as the artist.
#: These forms are no title's and no song's.
PRIVATE = re.compile(
    r"""
    \d\.\d{4,} [^\d:]{1,16} \d{1,3}\.\d{4}                     # 48.8577, 2.2950
    | \d,\d{4,} [^\d:]{1,16} \d{1,3},\d{4}
    | [-+]\d{2,6}\.\d+ [-+]\d{3,7}\.\d                         # ISO 6709
    | \d[.,]\d+ [°\s,]* (?-i:[NS]) [\s,;/]* \d+[.,]\d+ [°\s,]* (?-i:[EWO])\b  # Also NMEA
    | \b(?-i:[NS]) \s*\d+[.,\s]\d [\d.,;/°\s]* (?-i:[EW]) \s*\d
    | \d \s*(°|º|deg) \s*\d[\d.,]*\s*['′’]                     # Degrees and minutes
    | \b(gps|geo|lat(itude)?|lon(g|gitude)?|lng)\b [\s:="]* [NSEW]?\s*[-+]?\d{1,3}[.,]\d\d
    | (maps\.(app\.goo|apple|google)|google\.[a-z.]+/maps|goo\.gl/maps|openstreetmap\.org|w3w\.co)
    | \b(serial[-_\s]?(number|num|no|nr)|s/n|device[-_\s]?id|imei)\b [\s.:=\#"]* [a-z-]*\d
    | \b(serial|sn)\s*[:=\#] [\s"]* [a-z-]*\d
    | \b(?=\d*[A-F])(?=[A-F]*\d)[\dA-F]{16}\b | audiomoth\s\w{16}  # AudioMoth
    | \b(S4[AU]|SM[AMU]|2M[AMU])\d{5}                          # Song Meter
    | \b([\dA-F]{2}:){5}[\dA-F]{2}\b                           # A network adapter
    """,
    re.IGNORECASE | re.VERBOSE,
)
#: The tags in which people and recorders keep notes. There, a hint is enough.
NOTES = re.compile(r"comment.*|description|synopsis")
PRIVATE_NOTE = re.compile(
    r"""
    \d[.,]\d{4} | \d\.\d{3}[\s,;/]+-?\d+\.\d{3} | ///\w+\.\w+\.\w | \b\w{4,8}\+\w{2,3}\b
    | (\b|_|(?-i:\b[a-z](?=[A-Z])))  # Recorders put a letter before each field, as in sLOCATION.
      (gps\w*|lat|lon|long|lng|loc|position|place|site|venue|address|city|coord\w*|uu?id|id)"?\s*[:=]
    | (location|latitude|longitude)\w*"?\s*[:=] | \brecorded\b.*\b(at|in|near)\s+[^\d\s]
    | serial.*\d | \b(sn|s\#)[\s.-]*[a-z]{0,3}\d{3}
    """,
    re.IGNORECASE | re.VERBOSE,
)
#: Bytes that are not UTF-8, which PyAV gives as surrogates, are those of older Windows programs.
LEGACY = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
#: What a picture's file may state. EXIF and XMP hold a camera's place and serial number.
PICTURE_FACTS = re.compile(
    r"jfif.*|adobe.*|progressi.*|dpi|aspect|gamma|chromaticity|srgb|icc_profile|transparency"
    r"|interlace|compression|Software"
)
PICTURE_ENDS = {"JPEG": b"\xff\xd9", "PNG": b"IEND\xae\x42\x60\x82"}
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
    """

    text: Mapping[str, str] = field(default_factory=dict)
    cover: Cover | None = None

    def __bool__(self) -> bool:
        return bool(self.text or self.cover)

    def for_stem(self, name: str) -> Self:
        """Return the tags of one stem, whose name follows the title in parentheses."""
        title = self.text.get("title")
        text = {**self.text, "title": f"{title} ({name})" if title else name}
        return dataclasses.replace(self, text=text) if self else self


def _public(key: str, text: str) -> str:
    """Return the lines of a tag that hold no place and no serial number."""
    patterns = (PRIVATE, PRIVATE_NOTE) if NOTES.fullmatch(key) else (PRIVATE,)
    lines = text.splitlines(keepends=True)
    return "".join(line for line in lines if not any(each.search(line) for each in patterns))


def _is_plain(picture: Image.Image, data: bytes) -> bool:
    """Tell whether a file holds only its picture. Phones add segments, and a film at the end."""
    segments = {name for name, _ in getattr(picture, "applist", ())}
    end = PICTURE_ENDS.get(picture.format or "")
    return (
        end is not None
        and data.find(end) + len(end) == len(data)
        and segments <= {"APP0", "APP2", "APP14"}
        and not getattr(picture, "private_chunks", ())
        and all(PICTURE_FACTS.fullmatch(str(key)) for key in picture.info)
    )


def _public_picture(data: bytes) -> bytes:
    """Return a picture's file without what a camera added. Nothing, if it cannot be read."""
    try:
        picture = Image.open(io.BytesIO(data))
        picture.load()
        if _is_plain(picture, data):
            return data
        upright = ImageOps.exif_transpose(picture)
        upright.info = {}
        saved = io.BytesIO()
        upright.save(saved, picture.format, quality=95)
    except (OSError, ValueError, Image.DecompressionBombError):
        return b""
    return saved.getvalue()


def _cover(container: InputContainer) -> Cover | None:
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


def _text(container: InputContainer) -> dict[str, str]:
    found = dict(container.metadata)
    if container.format.name == "ogg":  # Elsewhere, a stream's tags only label one of the tracks.
        for stream in container.streams.audio[:1]:
            found |= stream.metadata
    if "voice-memo-uuid" in found or "VoiceMemos" in found.get("encoder", ""):
        found.pop("title", None)  # An iPhone names a memo after the address where it was made.
    names = {frame: name for name, frame in ID3_FRAMES.items()}
    text = {}
    room = MOST_TEXT
    for key, value in sorted(found.items(), key=lambda item: len(item[1])):
        room -= len(key) + len(value)
        name = key.translate(LEGACY).lower()
        if room >= 0 and DESCRIPTIVE.fullmatch(name) and not PRIVATE.search(name):
            public = _public(name, value.translate(LEGACY))
            if public.strip():
                text[names.get(key, name)] = public
    return text


def read_tags(path: Path) -> Tags:
    """Return a file's description. Tags that cannot be read count as none."""
    try:
        with open_container(f"file:{path}") as container:
            return Tags(_text(container), _cover(container))
    except av.FFmpegError:
        return Tags()
