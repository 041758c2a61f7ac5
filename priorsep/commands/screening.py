"""Refusing unusable audio at once, before PyTorch and the models take seconds to load."""

import os
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path

from priorsep.audio.discovery import is_audio, walk
from priorsep.audio.reading import AudioError, AudioFile


def _files(inputs: Sequence[Path]) -> Iterator[Path]:
    for given in inputs:
        yield from filter(is_audio, walk(given)) if os.path.isdir(given) else [given]


def refuses_all(inputs: Sequence[Path]) -> bool:
    """Tell whether every input is refused by its header, and if so print why.

    If any input is left, the command itself reports the others as it comes to them.
    """
    refusals = []
    for path in _files(inputs):
        if not os.path.isfile(path):
            return False
        try:
            AudioFile(path)
        except AudioError as error:
            refusals.append(error)
        else:
            return False
    for refusal in refusals:
        print(f"error: {' '.join(str(refusal).splitlines())}", file=sys.stderr)
    if len(refusals) > 1:
        print(f"{len(refusals)} of {len(refusals)} files failed", file=sys.stderr)
    return bool(refusals)
