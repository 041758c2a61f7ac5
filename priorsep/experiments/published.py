"""A paper's published figures beside those of a run.

The figures of the experiment file `NAME.yaml` are in `published/NAME.toml` beside it. Each of its
`tables` has `rows` and `columns`, and each row has a figure for each column in `paper`. The other
keys of a table, a row and a column together are the `Cell` that finds the run's own figure. A row
or a column with `quoted = true` is a baseline that is not run: it has only the paper's figures.
"""

import csv
import functools
import json
import statistics
import tomllib
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from priorsep.errors import UserError
from priorsep.experiments.records import Record
from priorsep.files import read_text, write_text
from priorsep.report.tables import markdown_table
from priorsep.settings import from_plain

FORMAT = 1
FOLDER = Path("runs/published")
QUOTED = "not run"
NOT_KEYS = {"title", "note", "label", "paper", "rows", "columns", "also", "quoted"}


@dataclass(frozen=True)
class Cell:
    """Where a run has the figure that corresponds to a paper's.

    Attributes:
        test: The title of the test stage.
        measure: A measure in scores.json, or with `input` a table in diagnostics.csv.
        statistic: Over the test's items.
        method: Default: the one under test.
        suffix: Follows the method's name.
        source: The separated source, or the prior's. Default: the mean over all sources.
        input: What the prior was given.
        prior_noise: The noise level that the prior was trained on.
        field: The column of diagnostics.csv.
        shown: The figure's format.
    """

    test: str
    measure: str
    statistic: Literal["mean", "median"] = "mean"
    method: str = ""
    suffix: str = ""
    source: str = ""
    input: str = ""
    prior_noise: float = 0.0
    field: str = "value"
    shown: str = "z.2f"


def _scored(cell: Cell, scores: dict[str, Any]) -> list[float]:
    """Return the items' values from a scores.json."""
    if "baselines" in scores:
        methods = {scores["method"]: scores, **scores["baselines"]}
        found = methods.get((cell.method or scores["method"]) + cell.suffix, {"items": []})
        rows = [row for row in found["items"] if cell.source in ("", row["source"])]
    else:
        rows = [row for row in scores["items"] if row["method"] == cell.method]
    return [row[cell.measure] for row in rows if row.get(cell.measure) is not None]


def _probed(cell: Cell, rows: Sequence[Mapping[str, str]]) -> list[float]:
    """Return the items' values from the rows of a diagnostics.csv."""
    return [
        float(row[cell.field])
        for row in rows
        if (row["table"], row["prior"], row["input"]) == (cell.measure, cell.source, cell.input)
        and float(row["prior_noise"]) == cell.prior_noise
        and row.get(cell.field)
    ]


def _parsed(path: Path) -> Any:
    text = read_text(path)
    return json.loads(text) if path.suffix == ".json" else list(csv.DictReader(text.splitlines()))


def _figure(cell: Cell, record: Record, parsed: Callable[[Path], Any]) -> str:
    """Return the run's figure, or why there is none."""
    if (folder := record.results) is None:
        return record.outcome.status
    if cell.input:
        values = _probed(cell, parsed(folder / "diagnostics.csv"))
    else:
        values = _scored(cell, parsed(folder / "scores.json"))
    if not values:
        return "n/a"
    figure = sum(values) / len(values) if cell.statistic == "mean" else statistics.median(values)
    return format(figure, cell.shown)


def _lines(
    table: dict[str, Any], tests: Mapping[str, Record], parsed: Callable[[Path], Any]
) -> Iterator[dict[str, str]]:
    """Yield a line for each of the table's figures that is quoted, or whose test has run."""
    runs = [{"label": "this run"}, *table.get("also", [])]
    for row in table["rows"]:
        for column, figure in zip(table["columns"], row["paper"], strict=True):
            line = {"row": row["label"], "column": column["label"], "paper": figure}
            for run in runs:
                keys = table | row | column | run
                if keys.get("quoted"):
                    line[run["label"]] = QUOTED
                    continue
                cell = from_plain(Cell, {key: keys[key] for key in keys if key not in NOT_KEYS})
                if cell.test in tests:
                    line[run["label"]] = _figure(cell, tests[cell.test], parsed)
            if figure and "this run" in line:
                yield line


def _tables(path: Path, tests: Mapping[str, Record]) -> Iterator[str]:
    parsed = functools.cache(_parsed)
    try:
        content = tomllib.loads(read_text(path))
        if content["format"] > FORMAT:
            raise UserError("it has a newer format; update priorsep")
        for table in content["tables"]:
            lines = list(_lines(table, tests, parsed))
            if any(line["this run"] != QUOTED for line in lines):
                heading = f"## {content['paper']}, {table['title']}"
                yield f"{heading}\n\n{table['note']}\n\n{markdown_table(lines)}"
    except KeyError as error:
        raise UserError(f"{path}: the key {error} is missing; add it") from None
    except (UserError, TypeError, ValueError) as error:
        raise UserError(f"{path}: cannot compare with its figures: {error}") from None


def print_published(records: Sequence[Record], tiny: bool = False) -> None:
    """Print "paper" beside "this run" for the tests in `records`, and keep that below `FOLDER`."""
    tests: dict[Path, dict[str, Record]] = {}
    for record in records:
        if record.step.stage.test:
            tests.setdefault(record.step.experiment.file, {})[record.step.title] = record
    for file, by_title in tests.items():
        path = file.parent / "published" / f"{file.stem}.toml"
        if path.is_file() and (tables := list(_tables(path, by_title))):
            warning = ["This run had a toy size, so its figures mean nothing.\n"] if tiny else []
            text = "\n".join([*warning, *tables])
            names = sorted({record.step.experiment.name for record in by_title.values()})
            write_text(FOLDER / f"{'-'.join([file.stem, *names])}.md", text)
            print(f"\n{text}", flush=True)
