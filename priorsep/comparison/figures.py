"""Drawings of the paired differences, and of the score against a swept setting."""

import io
import math
import re
import textwrap
import warnings
from collections.abc import Iterator, Sequence
from typing import cast

import matplotlib
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from priorsep.comparison.labels import differing, relatives, settings_text, short_name
from priorsep.comparison.results import GENERIC
from priorsep.comparison.rows import Row
from priorsep.comparison.table import Column, Table

#: Names stay text whatever they hold, and a PDF gets fonts that publishers accept.
STYLE = {
    "text.parse_math": False,
    "text.usetex": False,
    "pdf.fonttype": 42,
    "axes.spines.top": False,
    "axes.spines.right": False,
}
PANELS_ACROSS = 3
MOST_LINES = 8  # A random search has as many as it has trials, and is drawn as points.


def _panels(
    columns: Sequence[Column], height: float, margin: float, sharey: bool = False
) -> list[Axes]:
    across = min(len(columns), PANELS_ACROSS)
    down = math.ceil(len(columns) / across)
    figure = Figure((margin + 4.2 * across, height * down), layout="constrained")
    panels = list(figure.subplots(down, across, sharey=sharey, squeeze=False).flat)
    for unused in panels[len(columns) :]:
        unused.remove()
    return panels[: len(columns)]


def _wrapped(text: str) -> str:
    return textwrap.fill(text, 40)


def _differences(table: Table, reference: Row, rows: Sequence[Row]) -> Axes:
    labels = [_wrapped(row.label) for row in rows]
    height = 1.4 + len(rows) * (0.25 + 0.15 * max(label.count("\n") + 1 for label in labels))
    panels = _panels(table.columns, height, 3, sharey=True)
    for axes, column in zip(panels, table.columns, strict=True):
        axes.axvline(0, color="gray", linewidth=1)
        for place, row in enumerate(rows):
            entry = table.entries.get((row, column))
            if entry and entry.difference:
                spread = np.random.default_rng(0).uniform(-0.25, 0.25, len(entry.differences))
                axes.scatter(entry.differences, place + spread, 12, "C0", alpha=0.4, linewidths=0)
                estimate = entry.difference
                axes.errorbar(estimate.mean, place, xerr=estimate.margin, fmt="ko", capsize=4)
        axes.set_yticks(range(len(rows)), labels)
        axes.set(xlabel=f"Difference in {column.title}", ylim=(len(rows) - 0.5, -0.5))
    title = f"Each item's difference from {reference.label},\nand the mean with its 95% interval"
    panels[0].figure.suptitle(title, fontsize="medium", wrap=True)
    return panels[0]


def _number(row: Row, key: str) -> float | None:
    value = row.settings.get(key)
    return value if isinstance(value, int | float) and not isinstance(value, bool) else None


def _curves(table: Table, key: str) -> dict[str, list[Row]]:
    """Return the rows in which `key` is swept, by the other settings that they differ in."""
    curves: dict[str, list[Row]] = {}
    for kin in relatives([row for row in table.rows if row.role == "method"]):
        rows = [row for row in kin if _number(row, key) is not None]
        if len({_number(row, key) for row in rows}) > 1:
            keys = differing(rows)
            others = [other for other in keys if other != key]
            own: dict[str, list[Row]] = {}
            for row in sorted(rows, key=lambda row: _number(row, key) or 0):
                name = ", ".join([row.name, *settings_text(row, others, keys)])
                own.setdefault(name, []).append(row)
            curves |= own if len(own) <= MOST_LINES else {kin[0].name: rows}
    return curves


def _draw_curve(axes: Axes, table: Table, column: Column, key: str, rows: Sequence[Row]) -> Artist:
    scored = [row for row in rows if (row, column) in table.entries]
    scores = [table.entries[row, column].score for row in scored]
    points, *_ = axes.errorbar(
        [_number(row, key) or 0 for row in scored],
        [score.mean for score in scores],
        [score.margin or 0 for score in scores],
        fmt="o-" if differing(rows) == [key] else "o",
        capsize=3,
    )
    return cast(Artist, points)


def _sweep(table: Table, key: str, name: str, curves: dict[str, list[Row]]) -> Axes:
    values = sorted({_number(row, key) or 0 for rows in curves.values() for row in rows})
    levels = [row for row in table.rows if row.name in GENERIC and row.role == "baseline"]
    panels = _panels(table.columns, 3.4, 3)
    legend: dict[str, Artist] = {}
    for axes, column in zip(panels, table.columns, strict=True):
        for label, rows in curves.items():
            legend[label] = _draw_curve(axes, table, column, key, rows)
        for row, dashes in zip(levels, ("--", ":", "-."), strict=False):
            if entry := table.entries.get((row, column)):
                legend[row.label] = axes.axhline(entry.score.mean, color="gray", linestyle=dashes)
        if 0 < 10 * values[0] <= values[-1]:
            axes.set_xscale("log")
            axes.xaxis.set_major_formatter("{x:g}")
            axes.minorticks_off()
        if len(values) <= MOST_LINES:
            axes.set_xticks(values, [f"{value:.3g}" for value in values])
        axes.set(xlabel=name, ylabel=column.title)
    labels = list(map(_wrapped, legend))
    panels[0].figure.legend(legend.values(), labels, loc="outside right center", frameon=False)
    panels[0].figure.suptitle("Means and their 95% intervals", fontsize="medium")
    return panels[0]


def _drawings(table: Table) -> Iterator[tuple[str, Axes]]:
    tested = [row for row in table.rows if row is not table.reference and row.role != "oracle"]
    if table.reference and tested:
        yield "differences", _differences(table, table.reference, tested)
    keys = differing([row for row in table.rows if row.role == "method"])
    swept = {key: curves for key in keys if (curves := _curves(table, key))}
    for key, curves in swept.items():
        name = short_name(key, list(swept))
        yield "sweep-" + re.sub(r"[^\w.]", "-", name), _sweep(table, key, name, curves)


def pictures(table: Table, formats: Sequence[str]) -> dict[str, bytes]:
    """Return the content of `differences.png`, `sweep-<setting>.png` and so on, by file name."""
    files = {}
    with matplotlib.rc_context(STYLE), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph .* missing")
        for name, axes in _drawings(table):
            for kind in formats:
                content = io.BytesIO()
                axes.figure.savefig(content, format=kind, dpi=130)  # type: ignore[union-attr]
                files[f"{name}.{kind}"] = content.getvalue()
    return files
