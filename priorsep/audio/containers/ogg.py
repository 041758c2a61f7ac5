"""Ogg's pages and their checksums."""

import zlib
from collections.abc import Iterator
from typing import BinaryIO, NamedTuple

from priorsep.audio.containers.parts import OGG_PAGE, read_at, search

_MIRRORED = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))


class Page(NamedTuple):
    """A page's bytes, and where they lie in the file."""

    position: int
    data: bytes

    @property
    def lengths(self) -> bytes:
        """The sizes of its segments. One below 255 ends a packet."""
        return self.data[27 : 27 + self.data[26]]

    @property
    def serial(self) -> bytes:
        """The number of its stream."""
        return self.data[14:18]

    @property
    def granule(self) -> int:
        """The time at which its last whole packet ends, in the codec's units."""
        return int.from_bytes(self.data[6:14], "little", signed=True)

    def sealed(self) -> bytes:
        """Return the page with the right checksum.

        Ogg's CRC is zlib's with the bits of each byte mirrored, and without the inversions.
        """
        blank = self.data[:22] + bytes(4) + self.data[26:]
        mirrored = zlib.crc32(blank.translate(_MIRRORED), 0xFFFFFFFF) ^ 0xFFFFFFFF
        return blank[:22] + mirrored.to_bytes(4).translate(_MIRRORED) + blank[26:]


def pages(file: BinaryIO, start: int, end: int) -> Iterator[Page]:
    """Yield the pages that begin between two positions, whether they are sound or not."""
    while (start := search(file, OGG_PAGE, start, end)) < end:
        head = read_at(file, start, 27 + 255).ljust(27, b"\0")
        size = 27 + head[26] + sum(head[27 : 27 + head[26]])
        page = Page(start, read_at(file, start, size).ljust(27, b"\0"))
        yield page
        start += size if page.sealed() == page.data else 4


def damaged_bytes(file: BinaryIO, start: int, end: int) -> int:
    """Count the bytes between two positions that no sound page holds."""
    sound = (page for page in pages(file, start, end) if page.sealed() == page.data)
    return max(0, end - start - sum(len(page.data) for page in sound))
