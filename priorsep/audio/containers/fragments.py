"""Reading past damage in a fragmented MP4 file, where FFmpeg would stop without a word."""

import re
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import BinaryIO

from priorsep.audio.containers.parts import Part, read_at, search

#: The start of a fragment or of the index after the last, four bytes into the box.
_LANDMARK = re.compile(rb"moof\0\0\0\x10mfhd|mfra....tfra", re.DOTALL)


def _box(file: BinaryIO, position: int, end: int) -> tuple[bytes, int]:
    """Return a box's name and its end. The name is empty if there is no sound box."""
    head = read_at(file, position, 16)
    size = int.from_bytes(head[:4])
    size = {0: end - position, 1: int.from_bytes(head[8:])}.get(size, size)
    is_sound = head[4:8].isalnum() and 8 <= size <= end - position
    return head[4:8] if is_sound else b"", position + size


def _is_filled(file: BinaryIO, position: int, end: int) -> bool:
    """Tell whether sound boxes fill a fragment's header exactly."""
    while position < end:
        name, stop = _box(file, position, end)
        if not name or (name == b"traf" and not _is_filled(file, position + 8, stop)):
            return False
        position = stop
    return True


def broken_fragments(file: BinaryIO, part: Part) -> list[range]:
    """List the stretches of a fragmented MP4 file whose boxes are damaged; none of other files."""
    broken = []
    position = part.start
    is_fragmented = False
    while read_at(file, part.start + 4, 4) == b"ftyp" and position + 8 <= part.end:
        name, stop = _box(file, position, part.end)
        if name == b"moov":
            is_fragmented = search(file, re.compile(b"mvex"), position, stop) < stop
        if name == b"moof":
            has_data = _box(file, stop, part.end)[0]
            name = name if has_data and _is_filled(file, position + 8, stop) else b""
        if not name:
            stop = search(file, _LANDMARK, position + 12, part.end)
            is_trailing = stop == part.end and read_at(file, position + 4, 4) != b"moof"
            if is_trailing or not is_fragmented:
                break
            stop -= 4 if stop < part.end else 0
            broken.append(range(position, stop))
        position = stop
    return broken


@contextmanager
def without_fragments(path: Path, broken: Sequence[range]) -> Iterator[Path]:
    """Yield a copy of a file in which these stretches are marked as free space."""
    with TemporaryDirectory() as folder:
        copy = Path(shutil.copyfile(path, Path(folder, "copy")))
        with copy.open("rb+") as file:
            for stretch in broken:
                file.seek(stretch.start)
                file.write(min(len(stretch), 2**32 - 1).to_bytes(4) + b"free")
        yield copy
