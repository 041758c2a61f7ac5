"""Telling whether results are of the same items, and saying what those are."""

from collections.abc import Collection, Sequence
from pathlib import PurePath

from priorsep.comparison.results import ALL, Items, Result
from priorsep.metrics.fingerprints import same_item
from priorsep.report.tables import some_of

MIXTURE_TOLERANCE = 0.05  # In dB. Storing the signals in 16 bits changes less.


def mismatch(first: Items, second: Items, sources: Collection[str]) -> str | None:
    """Return why scores of these `sources` cannot be paired, or None if they can."""
    for key in ("split", "channels", "sample_rate"):
        values = first.data.get(key), second.data.get(key)
        if None not in values and values[0] != values[1]:
            return "their {} is {} and {}".format(key.replace("_", " "), *values)
    if first.names != second.names:
        lacking = {"first": second.names - first.names, "second": first.names - second.names}
        return ", and ".join(
            f"the {which} lacks {some_of(sorted(names))}"
            for which, names in lacking.items()
            if names
        )
    if ALL in sources and (odd := (first.cells - first.sums) ^ (second.cells - second.sums)):
        names = some_of(sorted({source for _, source in odd}))
        return f"only one of them has the source {names}; --source picks one that both have"
    if first.fingerprints and second.fingerprints:
        other = {
            item
            for item in first.names
            if not same_item(first.fingerprints.get(item, {}), second.fingerprints.get(item, {}))
        }
    else:
        other = {
            cell[0]
            for cell in first.mixture_scores.keys() & second.mixture_scores.keys()
            if abs(first.mixture_scores[cell] - second.mixture_scores[cell]) > MIXTURE_TOLERANCE
        }
    return f"the audio of {some_of(sorted(other))} differs" if other else None


def track_names(results: Sequence[Result]) -> dict[str, str]:
    """Return each item's track. An item that is no result's excerpt is a track of its own."""
    names = {item for result in results for item in result.items.names}
    known = {item: track for result in results for item, track in result.items.tracks.items()}
    return {item: known.get(item, item) for item in names}


def describe(results: Sequence[Result]) -> str:
    """Return the data, the split, the channels and the size of the items that `results` share."""
    known = {k: v for result in results[::-1] for k, v in result.items.data.items() if v}
    tracks = track_names(results)
    channels = known.get("channels")
    layouts = {None: "channels not recorded", 1: "mono", 2: "stereo"}
    count = f"{len(tracks)} items" if len(tracks) > 1 else "1 item"
    if (distinct := len(set(tracks.values()))) < len(tracks):
        count += f" from {distinct} tracks" if distinct > 1 else " from 1 track"
    kinds = sorted({kind for result in results for kind in result.items.mixtures.values()})
    mixtures = f"{' and '.join(kinds)} mixtures" if kinds else "kind of mixture not recorded"
    parts = [
        *dict.fromkeys(PurePath(str(known[key])).name for key in ("name", "root") if key in known),
        f"{known['split']} split" if "split" in known else "split not recorded",
        layouts.get(channels, f"{channels} channels"),
        known.get("sample_rate") and f"{known['sample_rate']} Hz",
        count,
        results[0].kind == "separation" and mixtures,
    ]
    return ", ".join(str(part) for part in parts if part)
