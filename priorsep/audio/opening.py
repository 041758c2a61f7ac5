"""Opening a file with FFmpeg's libraries (PyAV), or each of several files that were joined."""

import logging
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import av
from av.container import InputContainer

#: FFmpeg's demuxers that may be used. None of them opens another file or an address, as those of
#: playlists, concatenation scripts and image sequences do.
CONTAINERS = (
    "wav,w64,aiff,caf,au,voc,sox,nistsphere,ircam,iff,avr,pvf,sds,wve,epaf,dsf,wsd,xwma,"
    "flac,wv,ape,tta,tak,shn,mlp,truehd,osq,ogg,mp3,aac,loas,ac3,eac3,dts,dtshd,spdif,mpc,mpc8,"
    "amr,amrnb,amrwb,gsm,g722,g723_1,g729,ilbc,qcp,dss,act,sbc,aa,oma,vqf,adx,ast,mmf,qoa,"
    "mov,matroska,avi,asf,flv,live_flv,swf,mpeg,mpegts,mxf,gxf,dv,dhav,nut,nsv,rm,wtv"
)
#: How the containers begin of which FFmpeg reads only the first, or all with the first's settings.
SIGNATURES = (
    rb"R(IFF|F64)....WAVE",
    rb"riff\x2e\x91\xcf\x11",
    rb"FORM....AIF[FC]",
    rb"caff\0\x01\0\0",
    rb"\.snd\0\0\0.....\0\0\0",
    rb"fLaC[\0\x80]\0\0\x22",
    rb"TTA1\x01\0.\0",
    rb"wvpk.{12}\0{4}(?!\0{4}).{5}[\x08-\x0f\x18-\x1f]",  # The first channel's first block.
    rb"OggS\0\x02\0{8}",
    rb"\0\0\0.ftyp(?!avif|heic|mif1)",  # These three are covers.
    rb"\x1a\x45\xdf\xa3.{1,8}\x42\x86\x81\x01",
    rb"\x30\x26\xb2\x75\x8e\x66\xcf\x11",
    rb"FLV\x01.\0\0\0\x09",
)
ID3 = re.compile(rb"ID3[\x02-\x04]\0.([\0-\x7f]{4})[A-Z\0]", re.DOTALL)
WINDOW = 1 << 20  # Bytes that a search reads at a time.

# Many demuxers step over damage, and report it only in FFmpeg's log, which PyAV has switched off.
if av.logging.get_level() is None:
    av.logging.set_level(av.logging.ERROR)
    logging.getLogger("libav").setLevel(logging.CRITICAL + 1)
av.logging.set_skip_repeated(False)


def tag_end(tag: re.Match[bytes]) -> int:
    """Return where the tag that `ID3` found ends. Its size has seven bits to a byte."""
    return tag.start() + 10 + sum(byte << 7 * n for n, byte in enumerate(reversed(tag[1])))


class Part(NamedTuple):
    """The bytes of a file from `start` up to `end`. Positions count from `start`."""

    path: Path
    start: int
    end: int

    @property
    def size(self) -> int:
        """In bytes."""
        return self.end - self.start

    def read(self, position: int, count: int) -> bytes:
        """Return up to `count` bytes."""
        with self.path.open("rb") as file:
            file.seek(self.start + position)
            return file.read(max(0, min(count, self.size - position)))

    def find(self, pattern: bytes, position: int) -> int:
        """Return where a short pattern next occurs, or the size."""
        for start in range(position, self.size, WINDOW):
            if match := re.search(pattern, self.read(start, WINDOW + 32), re.DOTALL):
                return start + match.start()
        return self.size

    def signature(self) -> bytes | None:
        """Return the one of `SIGNATURES` with which it begins."""
        head = self.read(0, 32)
        return next((s for s in SIGNATURES if re.match(s, head, re.DOTALL)), None)

    @contextmanager
    def address(self) -> Iterator[str]:
        """Yield the name by which FFmpeg reads just these bytes.

        It gets no Python file object: an interrupt inside `read` would pass for the file's end.
        """
        if self.size == self.path.stat().st_size:
            yield f"file:{self.path}"
        elif not self.signature():
            yield f"subfile,,start,{self.start},end,{self.end},,:file:{self.path}"
        else:  # A container seeks, and a subfile goes astray beyond 2 GiB.
            with TemporaryDirectory() as folder:
                with open(f"{folder}/part", "wb") as copy:
                    copy.writelines(self.read(at, WINDOW) for at in range(0, self.size, WINDOW))
                yield f"file:{copy.name}"


def open_container(address: str, **options: str) -> InputContainer:
    """Open one of the `CONTAINERS`. Tags that are not UTF-8 keep their bytes as surrogates."""
    options |= {"format_whitelist": CONTAINERS, "protocol_whitelist": "subfile,file"}
    return av.open(address, container_options=options)


def whole_file(path: Path) -> Part:
    """Return a file without the ID3 and APE tags around it, which only some demuxers expect."""
    part = Part(path, 0, path.stat().st_size)
    while (tag := ID3.match(part.read(0, 11))) and tag_end(tag) < part.size:
        part = part._replace(start=part.start + tag_end(tag))
    if part.size > 128 and part.read(part.size - 128, 3) == b"TAG":
        part = part._replace(end=part.end - 128)
    if part.size > 32 and (footer := part.read(part.size - 32, 32)).startswith(b"APETAGEX"):
        size = int.from_bytes(footer[12:16], "little") + (32 if footer[23] & 0x80 else 0)
        part = part._replace(end=part.end - size) if size < part.size else part
    return part


def joined_parts(path: Path) -> Iterator[Part]:
    """Split a file wherever its container's signature comes again, as in a chained Ogg."""
    rest = whole_file(path)
    signature = rest.signature()
    is_ogg = rest.read(0, 4) == b"OggS"
    while rest.size:
        # Each stream of one Ogg link opens with the signature, before any other page.
        after = rest.find(rb"OggS\0[^\x02]", 0) if is_ogg else 1
        end = rest.start + rest.find(signature, after) if signature else rest.end
        yield rest._replace(end=end)
        rest = rest._replace(start=end)
