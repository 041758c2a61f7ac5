"""Telling whether results are of the same items, and saying what those are."""

import re
from collections.abc import Collection, Sequence
from pathlib import PurePath

from priorsep.comparison.results import ALL, Items, Result
from priorsep.metrics.fingerprints import same_item

MIXTURE_TOLERANCE = 0.05  # In dB. Storing the signals in 16 bits changes less.


def _some(names: Collection[str]) -> str:
    listed = sorted(names)
    return ", ".join(listed[:3]) + (f" and {len(listed) - 3} more" if len(listed) > 3 else "")


def mismatch(first: Items, second: Items, sources: Collection[str]) -> str | None:
    """Return why scores of these `sources` cannot be paired, or None if they can."""
    for key in ("split", "channels", "sample_rate"):
        values = first.data.get(key), second.data.get(key)
        if None not in values and values[0] != values[1]:
            return "their {} is {} and {}".format(key.replace("_", " "), *values)
    ids = [{item for item, _ in items.cells} for items in (first, second)]
    if ids[0] != ids[1]:
        return f"only one of them has {_some(ids[0] ^ ids[1])}"
    if ALL in sources and (odd := (first.cells - first.sums) ^ (second.cells - second.sums)):
        names = _some({source for _, source in odd})
        return f"only one of them has the source {names}; --source picks one that both have"
    if first.fingerprints and second.fingerprints:
        other = {i for i in ids[0] if not same_item(first.fingerprints[i], second.fingerprints[i])}
    else:
        other = {
            cell[0]
            for cell in first.mixture_scores.keys() & second.mixture_scores.keys()
            if abs(first.mixture_scores[cell] - second.mixture_scores[cell]) > MIXTURE_TOLERANCE
        }
    return f"the audio of {_some(other)} differs" if other else None


def track_names(results: Sequence[Result]) -> dict[str, str]:
    """Return each item's track. A test cuts a track into `NAME-000`, `NAME-001` and so on."""
    were_cut = any(result.origin.protocol.get("data.test_length") for result in results)
    ids = {item for result in results for item, _ in result.items.cells}
    return {item: re.sub(r"-\d{3}$", "", item) if were_cut else item for item in ids}


def describe(results: Sequence[Result]) -> str:
    """Return the data, the split, the channels and the size of the items that `results` share."""
    known = {k: v for result in results[::-1] for k, v in result.items.data.items() if v}
    tracks = track_names(results)
    channels = known.get("channels")
    layouts = {None: "channels not recorded", 1: "mono", 2: "stereo"}
    count = f"{len(tracks)} items" if len(tracks) > 1 else "1 item"
    if 1 < len(set(tracks.values())) < len(tracks):
        count += f" from {len(set(tracks.values()))} tracks"
    parts = [
        *dict.fromkeys(PurePath(known[key]).name for key in ("name", "root") if key in known),
        f"{known['split']} split" if "split" in known else "split not recorded",
        layouts.get(channels, f"{channels} channels"),
        known.get("sample_rate") and f"{known['sample_rate']} Hz",
        count,
    ]
    return ", ".join(str(part) for part in parts if part)
