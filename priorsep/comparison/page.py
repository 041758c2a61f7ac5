"""A comparison as one HTML file, with its pictures inside and no script."""

import base64
from collections.abc import Iterable, Mapping, Sequence
from html import escape

from priorsep.comparison.table import Table
from priorsep.comparison.text import lines

STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; margin: 2em auto; max-width: 70em; padding: 0 1em; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; margin: 1.5em 0; }
th, td { border-bottom: 1px solid #ccc; padding: .25em .8em; text-align: left; }
.scores tr > :nth-child(n + 3) { text-align: right; white-space: nowrap; }
ul { color: #555; font-size: 13px; }
img { display: block; margin: 1.5em 0; max-width: 100%; }
"""


def _table(body: Sequence[Mapping[str, str]], kind: str) -> str:
    def row(tag: str, cells: Iterable[str]) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>\n"

    rows = "".join(row("td", line.values()) for line in body)
    return f'<table class="{kind}">{row("th", body[0])}{rows}</table>'


def _image(name: str, content: bytes) -> str:
    source = f"data:image/png;base64,{base64.b64encode(content).decode()}"
    return f'<img alt="{escape(name.removesuffix(".png"))}" src="{source}">'


def page(table: Table, pictures: Mapping[str, bytes]) -> str:
    """Return the tables, their notes, the PNG files among `pictures`, and each row's results."""
    notes = "".join(f"<li>{escape(note)}.</li>" for note in [*table.method(), *table.warnings()])
    files = [
        {"#": str(number), "method": row.label, "result": str(result.path)}
        for number, row in enumerate(table.rows, 1)
        for result in row.results
    ]
    parts = [
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>Comparison</title><style>{STYLE}</style></head><body>",
        f"<h1>Comparison</h1><p>{escape(table.data())}</p>",
        *(_table(lines(table, column), "scores") for column in table.columns),
        f"<ul>{notes}</ul>",
        *(_image(name, content) for name, content in pictures.items() if name.endswith(".png")),
        f"<h2>Where the scores come from</h2>{_table(files, 'files')}",
        "</body></html>\n",
    ]
    return "\n".join(parts)
