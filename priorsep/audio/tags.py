"""What describes a recording: its tags, its cover and a Broadcast WAV's place on the timeline."""

import dataclasses
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple, Self

from priorsep.audio.containers.parts import CONTAINERS, broadcast_chunk

if TYPE_CHECKING:
    from av.container import InputContainer

#: Tags about the input's own bytes, loudness or layout, which would be false of a stem.
TECHNICAL = re.compile(
    r"encoder.*|encoded_using|software|major_brand|minor_version|compatible_brands|handler_name"
    r"|vendor_id|duration.*|bps.*|number_of_.*|_statistics_.*|tlen|tsiz|tflt|length|umid|uid"
    r"|replaygain_.*|r128_.*|mp3gain_.*|itunnorm|itunsmpb|gapless_playback|acoustid_.*|md5"
    r"|waveformatextensible_channel_mask|coding_history|cuesheet|id3v2_priv\..*|coverart.*"
    r"|metadata_block_picture|wmfsdk.*|isvbr|deviceconformancetemplate|.*_umid"
    r"|com\.(android|apple\.quicktime)\..*"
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
        broadcast: A Broadcast WAV's `bext` chunk, if the input is one.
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
    packet = next(container.demux(front))
    if not 0 < packet.size <= MOST_COVER_BYTES:
        return None
    return Cover(bytes(packet), front.codec_context.name, front.width, front.height)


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
        if key and value.strip() and room >= 0 and not TECHNICAL.fullmatch(key.lower()):
            text[names.get(key) or _as_text(key).lower()] = _as_text(value)
    return text


def read_tags(path: Path) -> Tags:
    """Return a file's description. Tags that cannot be read count as none."""
    import av

    options = {"format_whitelist": CONTAINERS, "protocol_whitelist": "file"}
    with path.open("rb") as file:
        broadcast = broadcast_chunk(file)
    try:
        with av.open(
            f"file:{path}", container_options=options, metadata_errors="surrogateescape"
        ) as container:
            return Tags(_text(container), _cover(container), broadcast)
    except av.FFmpegError:
        return Tags(broadcast=broadcast)
