"""Naming each row by what tells it from the others."""

import json
import re
from collections.abc import Sequence

from priorsep.comparison.rows import Row

MOST_SETTINGS = 4  # In a label, unless it takes more to tell the rows apart.
#: Rows that differ in one of these differ in much else, which goes without saying.
KINDS = ("variant", "solver")


def _text(value: object) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_text, value))}]"
    if isinstance(value, float):
        return f"{value:.6g}"
    return value if isinstance(value, str) else json.dumps(value, default=str)


def _value(row: Row, key: str) -> str:
    value = row.settings.get(key)
    if isinstance(value, float) and value.is_integer():  # 1 and 1.0 are the same setting.
        value = int(value)
    return json.dumps(value, default=str)


def relatives(rows: Sequence[Row]) -> list[list[Row]]:
    """Split rows into those of the same models' kind and the same solver."""
    found: dict[tuple[str, ...], list[Row]] = {}
    for row in rows:
        found.setdefault((row.name, *(_value(row, key) for key in KINDS)), []).append(row)
    return list(found.values())


def differing(rows: Sequence[Row]) -> list[str]:
    """Return the settings that are not the same in all of `rows`."""
    keys = dict.fromkeys(key for row in rows for key in row.settings)
    return [key for key in keys if len({_value(row, key) for row in rows}) > 1]


def short_name(key: str, among: Sequence[str]) -> str:
    """Return the shortest ending of a dotted name that none of the others has."""
    parts = key.split(".")
    for count in range(1, len(parts)):
        ending = ".".join(parts[-count:])
        if not any(other != key and f".{other}".endswith(f".{ending}") for other in among):
            return ending
    return key


def settings_text(row: Row, keys: Sequence[str], among: Sequence[str]) -> list[str]:
    """Return `name=value` for each of `keys` that the row has."""
    own = [key for key in keys if key in row.settings]
    return [f"{short_name(key, among)}={_text(row.settings[key])}" for key in own]


def _enough(rows: Sequence[Row], keys: Sequence[str]) -> list[str]:
    """Return as few of `keys` as tell the rows apart, the most telling first."""

    def kinds(chosen: Sequence[str]) -> int:
        return len({tuple(_value(row, key) for key in chosen) for row in rows})

    chosen: list[str] = []
    while kinds(chosen) < kinds(keys):
        chosen.append(max(keys, key=lambda key: kinds([*chosen, key])))
    return chosen


def label(rows: Sequence[Row]) -> list[str]:
    """Give each row its label. Return notes on the differences that the labels leave out."""
    notes = []
    for kin in relatives(rows):
        first = kin[0]
        solvers = {_value(row, "solver") for row in rows if row.name == first.name}
        head = [first.name, len(solvers) > 1 and first.settings.get("solver")]
        head.append(first.settings.get("variant"))
        keys = differing(kin)
        shown = keys if len(keys) <= MOST_SETTINGS else _enough(kin, keys)
        if hidden := [short_name(key, keys) for key in keys if key not in shown]:
            notes.append(f"The rows of {first.name} also differ in {', '.join(hidden)}")
        for row in kin:
            parts = [*filter(None, head), *settings_text(row, shown, keys)]
            if len({other.item_set for other in rows}) > 1:
                parts.append(f"items {row.item_set}")
            row.label = ", ".join(map(str, parts))
    labels = [row.label for row in rows]
    for number, row in enumerate(rows, 1):
        rename(row, f"{row.label} ({number})" if labels.count(row.label) > 1 else row.label)
    return notes


def rename(row: Row, text: str) -> None:
    """Set a row's label, on one line. An oracle's always says that it is one."""
    row.label = re.sub(r"[\x00-\x1f\x7f]+", " ", text)
    if row.role == "oracle" and "oracle" not in text.casefold():
        row.label += " (oracle)"
