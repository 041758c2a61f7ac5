"""The pieces of HTML that the pages share."""

import base64
from collections.abc import Iterable, Mapping, Sequence
from html import escape

STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; margin: 2em auto; max-width: 1250px; padding: 0 1em; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; margin: 1.5em 0; }
th, td { border-bottom: 1px solid #ccc; padding: .25em .8em; text-align: left; }
ul, small { color: #555; font-size: 13px; }"""


def data_url(media_type: str, content: bytes) -> str:
    return f"data:{media_type};base64,{base64.b64encode(content).decode()}"


def html_table(rows: Sequence[Mapping[str, object]], css_class: str = "") -> str:
    """Return a table under the first row's keys."""

    def line(tag: str, cells: Iterable[object]) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(str(cell))}</{tag}>" for cell in cells) + "</tr>\n"

    body = "".join(line("td", row.values()) for row in rows)
    return f'<table class="{css_class}">{line("th", rows[0])}{body}</table>'


def html_notes(notes: Iterable[str]) -> str:
    """Return a list, with a full stop after each note."""
    return "<ul>" + "".join(f"<li>{escape(note)}.</li>" for note in notes) + "</ul>"


def html_page(title: str, style: str, parts: Iterable[str]) -> str:
    """Return a page of HTML `parts`, with `style` after the common one."""
    head = (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>{title}</title><style>{STYLE}{style}</style></head><body><h1>{title}</h1>"
    )
    return "\n".join([head, *parts, "</body></html>\n"])
