"""A comparison as a LaTeX table."""

import itertools
import re
import unicodedata

from priorsep.comparison.rows import Row
from priorsep.comparison.table import Column, Table
from priorsep.comparison.text import lines, with_margin
from priorsep.metrics.statistics import LEVEL

#: Brackets and stars are in braces because `\\` and `\midrule` would take them for their own.
SPECIAL = {
    **{character: f"\\{character}" for character in "&%$#_{}"},
    **{character: f"{{{character}}}" for character in "[]*"},
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "`": r"\textasciigrave{}",
    '"': r"\texttt{\char34}",
    "±": r"$\pm$",
    "\n": " ",
}
GREEK_CAPITALS = "ΓΔΘΛΞΠΣΥΦΨΩ"  # The others look Latin, and have no command.


def _character(character: str) -> str:
    if character in GREEK_CAPITALS or ("α" <= character <= "ω" and character not in "ος"):
        name = unicodedata.name(character).split()[-1].replace("LAMDA", "LAMBDA")
        return f"$\\{name.title() if character in GREEK_CAPITALS else name.lower()}$"
    return SPECIAL.get(character, character)


def escape(text: str) -> str:
    """Return LaTeX that prints `text` as it is."""
    escaped = "".join(map(_character, unicodedata.normalize("NFC", text)))
    return re.sub(r"([-',])(?=\1)", r"\1{}", escaped)  # Pairs of these would become ligatures.


def _number(text: str) -> str:
    if re.search(r"\d", text):
        return "$" + text.replace("±", r"\pm").replace(" (", r"\ (") + "$"
    return text


def _one_column(table: Table) -> tuple[list[list[str]], list[list[str]]]:
    """Return the heading and each row's cells: its mean, its difference and its p-value."""
    body = lines(table, table.columns[0])
    titles = list(body[0])[3:]
    names = {"median": "Median", "difference": "Difference", "p": "$p$"}
    heading = [names.get(title) or escape(title) for title in titles]
    return [heading], [[_number(line[title]) for title in titles] for line in body]


def _marked(table: Table, row: Row, column: Column) -> list[str]:
    entry = table.entries.get((row, column))
    if entry is None:
        return ["n/a"] * (1 + column.has_median)
    differs = entry.p_corrected is not None and entry.p_corrected < LEVEL
    mean = _number(with_margin(entry.score, column)) + (r"\rlap{$^\dagger$}" if differs else "")
    return [mean, _number(f"{entry.median:z.{column.decimals}f}")][: 1 + column.has_median]


def _many_columns(table: Table) -> tuple[list[list[str]], list[list[str]]]:
    """Return the heading and each row's cells: only means, and a mark where they differ."""
    top = []
    below = []
    for quantity, group in itertools.groupby(table.columns, lambda column: column.quantity):
        names = [n for c in group for n in [escape(c.source), "median"][: 1 + c.has_median]]
        top.append(rf"\multicolumn{{{len(names)}}}{{c}}{{{escape(quantity)}}}")
        below += names
    body = [[cell for c in table.columns for cell in _marked(table, row, c)] for row in table.rows]
    return [top] if set(below) == {"all"} else [top, below], body


def latex(table: Table) -> str:
    """Return a `table` environment. It needs the booktabs package."""
    wide = len(table.columns) > 1
    heading, body = _many_columns(table) if wide else _one_column(table)
    caption = " ".join(f"{escape(sentence)}." for sentence in [table.data(), *table.method()])
    if wide and table.tests:
        caption += rf" A $\dagger$ marks a difference with $p < {LEVEL}$."
    caption += "".join(f" {escape(warning)}." for warning in table.warnings())

    def line(*cells: str) -> str:
        return "    " + " & ".join(cells) + r" \\"

    tabular = [line("Method", "Seeds", *heading[0]), *(line("", "", *more) for more in heading[1:])]
    role = None
    for row, cells in zip(table.rows, body, strict=True):
        if row.role != role:
            tabular.append(r"    \midrule")
        role = row.role
        # The empty group keeps a rule from taking a parenthesis for its own argument.
        tabular.append(line("{}" + escape(row.label), str(len(row.replicates())), *cells))
    return "\n".join(
        [
            r"% Needs \usepackage{booktabs}.",
            r"\begin{table}",
            r"  \centering",
            rf"  \caption{{{caption}}}",
            r"  \smallskip",
            rf"  \begin{{tabular}}{{l{'r' * (1 + len(body[0]))}}}",
            r"    \toprule",
            *tabular,
            r"    \bottomrule",
            r"  \end{tabular}",
            "\\end{table}\n",
        ]
    )
