"""A comparison as text for a terminal, as a page without scripts, and as records."""

from collections.abc import Mapping
from html import escape

from priorsep.comparison.labels import differing
from priorsep.comparison.rows import Row
from priorsep.comparison.table import Column, Entry, Table
from priorsep.metrics.statistics import Estimate
from priorsep.report.markup import data_url, html_notes, html_page, html_table
from priorsep.report.tables import markdown_table

FORMAT = 1
STYLE = """
.scores tr > :nth-child(n + 3) { text-align: right; white-space: nowrap; }
img { display: block; margin: 1.5em 0; max-width: 100%; }
"""


def with_margin(estimate: Estimate, column: Column, sign: str = "") -> str:
    """Return `mean ± margin`. A `sign` of + shows a positive mean's too."""
    text = f"{estimate.mean:{sign}z.{column.decimals}f}"
    margin = estimate.margin
    return text if margin is None else f"{text} ± {margin:.{column.decimals}f}"


def p_text(p: float | None) -> str:
    """Return a p-value as papers print it."""
    return "" if p is None else "< 0.001" if p < 0.001 else f"{p:.3f}"


def lines(table: Table, column: Column) -> list[dict[str, str]]:
    """Return one column's part of the table, with a line for each row."""
    result = []
    for number, row in enumerate(table.rows, 1):
        entry = table.entries.get((row, column))
        line = {"#": str(number), "method": row.label, "seeds": str(len(row.replicates()))}
        line[column.title] = with_margin(entry.score, column) if entry else "n/a"
        if entry and entry.items < len(table.tracks[row.item_set]):
            line[column.title] += f" (n = {entry.items})"
        if column.has_median:
            line["median"] = f"{entry.median:z.{column.decimals}f}" if entry else ""
        if table.reference and len(table.rows) > 1:
            line["difference"] = "reference" if row is table.reference else ""
            if entry and entry.difference:
                line["difference"] = with_margin(entry.difference, column, "+")
            line["p"] = p_text(entry.p_corrected) if entry else ""
        result.append(line)
    return result


def markdown(table: Table) -> str:
    """Return the data, a table for each column, and the notes."""
    tables = [markdown_table(lines(table, column)) for column in table.columns]
    notes = "".join(f"- {note}.\n" for note in table.notes())
    return "\n".join([f"{table.data()}\n", *tables, notes])


def _image(name: str, content: bytes) -> str:
    return f'<img alt="{escape(name.removesuffix(".png"))}" src="{data_url("image/png", content)}">'


def page(table: Table, pictures: Mapping[str, bytes]) -> str:
    """Return the tables, their notes, the PNG files among `pictures`, and each row's results."""
    files = [
        {"#": str(number), "method": row.label, "result": str(result.path)}
        for number, row in enumerate(table.rows, 1)
        for result in row.results
    ]
    parts = [
        f"<p>{escape(table.data())}</p>",
        *(html_table(lines(table, column), "scores") for column in table.columns),
        html_notes(table.notes()),
        *(_image(name, content) for name, content in pictures.items() if name.endswith(".png")),
        f"<h2>Where the scores come from</h2>{html_table(files)}",
    ]
    return html_page("Comparison", STYLE, parts)


def _numbers(column: Column, entry: Entry) -> dict[str, object]:
    low, high = entry.score.interval or (None, None)
    ends = (entry.difference.interval if entry.difference else None) or (None, None)
    return {
        "measure": column.measure,
        "source": column.source,
        "items": entry.items,
        "mean": entry.score.mean,
        "low": low,
        "high": high,
        "median": entry.median,
        "difference": entry.difference and entry.difference.mean,
        "difference_low": ends[0],
        "difference_high": ends[1],
        "p": entry.p,
        "p_corrected": entry.p_corrected,
    }


def _scores(table: Table, row: Row) -> list[dict[str, object]]:
    entries = [(column, table.entries.get((row, column))) for column in table.columns]
    return [_numbers(column, entry) for column, entry in entries if entry]


def _head(row: Row) -> dict[str, object]:
    return {"label": row.label, "role": row.role, "seeds": len(row.replicates())}


def _data(row: Row) -> dict[str, object]:
    known = row.results[0].items.data
    return {"data": known.get("name")} | {key: known.get(key) for key in ("split", "channels")}


def records(table: Table) -> list[dict[str, object]]:
    """Return a flat record for each row, measure and source."""
    keys = differing([row for row in table.rows if row.role == "method"])
    against = {"against": table.reference and table.reference.label}
    return [
        _head(row) | numbers | against | _data(row) | {key: row.settings.get(key) for key in keys}
        for row in table.rows
        for numbers in _scores(table, row)
    ]


def document(table: Table) -> dict[str, object]:
    """Return everything, as plain values."""
    keys = differing([row for row in table.rows if row.role == "method"])
    rows = []
    for row in table.rows:
        results = [
            {
                "path": str(result.path),
                "training_seeds": result.origin.training_seeds,
                "test_seed": result.origin.test_seed,
            }
            for result in row.results
        ]
        settings = {key: row.settings[key] for key in keys if key in row.settings}
        details = {"settings": settings, "results": results, "scores": _scores(table, row)}
        rows.append(_head(row) | _data(row) | details | {"missing": table.missing_items(row)})
    return {
        "format": FORMAT,
        "data": table.data(),
        "against": table.reference and table.reference.label,
        "correction": table.correction,
        "tests": len(table.tests),
        "rows": rows,
        "notes": table.notes(),
    }
