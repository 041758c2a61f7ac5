"""What the names in a data set mean, for `fit`, `test`, `inspect`, `evaluate` and `separate`."""

import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from itertools import islice, zip_longest

import numpy as np
import scipy
import torch
from torch import Tensor

from priorsep.audio.reading import AudioFile
from priorsep.audio.resampling import resample_blocks
from priorsep.metrics.blocks import evenly

#: What a mixture may be called. Of several in one item, the first in this order counts.
MIXTURES = ("mixture", "linear_mixture", "mix", "mixdown", "mix_both", "mix_single", "mix_clean")
#: The split that a folder's name stands for.
SPLIT_FOLDERS = {
    "train": "train",
    "training": "train",
    "validation": "validation",
    "valid": "validation",
    "val": "validation",
    "dev": "validation",
    "test": "test",
    "testing": "test",
}
WITHOUT_VOCALS = ("accompaniment", "instrumental", "instrumentals", "karaoke")
COMPARED_SECONDS = 30  # Of sound, which tell whether one file contains others.


def key(name: str) -> str:
    """Return a name without what differs between tools and systems: case and accents' encoding."""
    return unicodedata.normalize("NFC", name).casefold()


def left_out_of(stem: str, stems: Collection[str]) -> str | None:
    """Return the one of `stems` that a stem such as `no_drums` is everything but. All are keys."""
    if stem in WITHOUT_VOCALS:
        return next((name for name in ("vocals", "vocal", "voice") if name in stems), None)
    match = re.fullmatch(r"(?:no|minus|without)[ _-](.+)", stem)
    return match[1] if match and match[1] in stems else None


def parts_of(stem: str, stems: Collection[str]) -> list[str]:
    """Return those of `stems` that `accompaniment`, `no_drums` or `bass+drums` claims to sum.

    All are keys. A name that is no sum has no parts.
    """
    if "+" in stem:
        return stem.split("+") if {*stem.split("+")} <= {*stems} else []
    if (source := left_out_of(stem, stems)) is None:
        return []
    plain = [name for name in stems if not left_out_of(name, stems) and "+" not in name]
    return [name for name in plain if name != source]


def source_names(found: Iterable[str], wanted: Sequence[str] = ()) -> dict[str, str]:
    """Map each name's key to its source, spelled as it is wanted, or else as most files have it.

    `accompaniment`, `instrumental` and `no_vocals` are spellings of one source.
    """
    counts = Counter(found)
    ranked = [*wanted, *sorted(counts, key=lambda name: (-counts[name], name != key(name), name))]
    keys = {key(name) for name in ranked}
    by_meaning: dict[tuple[str, str | None], str] = {}
    names = {}
    for name in ranked:
        lacking = left_out_of(key(name), keys)
        meaning = ("", lacking) if lacking else (key(name), None)
        names[key(name)] = by_meaning.setdefault(meaning, name)
    return names


def _seconds(file: AudioFile, rate: int) -> Iterator[Tensor]:
    """Yield the channels' mean at `rate` Hz, as (rate,) blocks."""
    blocks = resample_blocks((block.mean(0) for block in file.blocks()), file.sample_rate, rate)
    return (torch.nn.functional.pad(x, (0, rate - len(x))) for x in evenly(blocks, rate))


def _contains(whole: AudioFile, parts: Sequence[AudioFile]) -> bool:
    """Taking away what a sum contains leaves less; taking away anything else, more."""
    rate = whole.sample_rate
    streams = [_seconds(file, rate) for file in (whole, *parts)]
    before = after = 0.0
    heard = 0
    for signal, *others in zip_longest(*streams, fillvalue=torch.zeros(rate)):
        taken = torch.stack(others).double().sum(0)
        before += float(signal.double().square().sum())
        after += float((signal - taken).square().sum())
        heard += bool(taken.std() > 1e-3)
        if heard == COMPARED_SECONDS:
            break
    return after <= 1.002 * before


def named_like_sums(files: Mapping[str, AudioFile]) -> set[str]:
    """Return the keys of an item's files that are named like sums, but lack their parts."""
    claims = {stem: [files[part] for part in parts_of(stem, files)] for stem in files}
    return {stem for stem, parts in claims.items() if parts and not _contains(files[stem], parts)}


def sounding_like_sums(files: Mapping[str, AudioFile]) -> set[str]:
    """Return the keys of an item's files that are sums of several others, under whatever name."""
    rate = min(file.sample_rate for file in files.values())
    streams = [_seconds(file, rate) for file in files.values()]
    reduced = np.zeros((0, len(files)))  # Its columns have the inner products of the files.
    for second in islice(zip_longest(*streams, fillvalue=torch.zeros(rate)), COMPARED_SECONDS):
        rows = np.vstack([reduced, torch.stack(second, 1).numpy()])
        reduced = np.linalg.qr(rows).R
    found = set()
    for index, stem in enumerate(files):
        others = np.delete(reduced, index, 1)
        gains, missing = scipy.optimize.nnls(others, reduced[:, index])
        whole = np.linalg.norm(reduced[:, index])
        parts = gains * np.linalg.norm(others, axis=0) > max(2 * missing, 0.01 * whole)
        if missing < 0.1 * whole and parts.sum() > 1:
            found.add(stem)
    return found
