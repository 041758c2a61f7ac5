"""Reading a metrics file back, also after a spreadsheet has saved it."""

import csv
import logging
import re
import shutil
from pathlib import Path
from typing import NamedTuple

from priorsep.errors import UserError
from priorsep.files import read_text, unused

log = logging.getLogger("priorsep")
Cell = int | float | str | None
DELIMITERS = ",;\t|"
GROUPED_INTEGER = re.compile(r"\d{1,3}([,.' \xa0\u202f]\d{3})+")


class _Table(NamedTuple):
    """The rows that have a step, and whether they hold all that the file did."""

    rows: list[dict[str, Cell]]
    complete: bool


def _number(text: str, delimiter: str) -> Cell:
    """Return the number in a cell. Text that is none, or might be two, stays as it is."""
    plain = text.strip().removeprefix("'").replace("\u2212", "-")
    if not plain:
        return None
    # Between commas, a quoted 1,234 may be a thousand or a fraction.
    ambiguous = delimiter != ";" and re.fullmatch(r"-?[1-9]\d{0,2},\d{3}", plain)
    if plain.count(",") == 1 and "." not in plain and not ambiguous:
        plain = plain.replace(",", ".")
    try:
        return int(plain) if plain.isdigit() else float(plain)
    except ValueError:
        return text


def _step(text: str, delimiter: str) -> int | None:
    if GROUPED_INTEGER.fullmatch(text.strip()):
        return int(re.sub(r"\D", "", text))
    number = _number(text, delimiter)
    return int(number) if isinstance(number, int | float) and number % 1 == 0 else None


def _find_header(lines: list[str]) -> tuple[int, str] | None:
    """Return the index of the first line that has a column called step, and its delimiter."""
    for index, line in enumerate(lines):
        for delimiter in DELIMITERS:
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
            if "step" in (cell.strip().lower() for cell in cells):
                return index, delimiter
    return None


def _parse(text: str) -> _Table:
    lines = text.splitlines(keepends=True)
    if (found := _find_header(lines)) is None:
        return _Table([], complete=not text.strip())
    start, delimiter = found
    header, *records = csv.reader(lines[start:], delimiter=delimiter, skipinitialspace=True)
    names = ["step" if name.strip().lower() == "step" else name.strip() for name in header]
    complete = not any(line.strip(f"{DELIMITERS} \n") for line in lines[:start])
    rows = []
    for number, record in enumerate(records, 1):
        filled = sum(bool(cell.strip()) for cell in record)
        if not filled:
            continue
        if number == len(records) and len(record) < len(names) and not text.endswith("\n"):
            complete = False  # A killed job may have left half a row.
            continue
        cells = {name: cell for name, cell in zip(names, record, strict=False) if name}
        row = {name: _number(cell, delimiter) for name, cell in cells.items()}
        row["step"] = _step(cells.get("step", ""), delimiter)
        if row["step"] is not None:
            rows.append(row)
        kept = sum(value is not None for value in row.values())
        complete &= row["step"] is not None and kept == filled
    return _Table(rows, complete)


def read_history(path: Path) -> list[dict[str, Cell]]:
    """Return the rows of a metrics file that is about to be written again.

    If the file holds anything else, such as a title or a row of means, it is first copied aside.
    """
    if not path.exists():
        return []
    try:
        try:
            table = _parse(read_text(path))
        except UserError:  # Saved in a legacy code page, in which the numbers are still ASCII.
            table = _parse(path.read_text(encoding="latin-1"))._replace(complete=False)
    except csv.Error:
        table = _Table([], complete=False)
    if not table.complete:
        copy = unused(path.with_stem(f"{path.stem}-original"))
        shutil.copyfile(path, copy)
        log.warning("Warning: not all of %s is rows of metrics; it is kept as %s", path, copy.name)
    return table.rows
