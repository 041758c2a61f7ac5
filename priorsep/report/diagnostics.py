"""Tables and figures of a prior's diagnostics."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from priorsep.files import atomic, write_csv, write_text
from priorsep.report.tables import format_cell, markdown_table

Row = dict[str, Any]
LIKELIHOOD = "log-likelihood, nats a sample"
#: Each table's title, what its columns are, and its unit.
TABLES = {
    "cross_likelihood": ("Each source under each prior", "source", LIKELIHOOD),
    "noisy_cross_likelihood": ("The same with the prior's own noise", "source", LIKELIHOOD),
    "added_noise": ("The prior's own source with added noise", "noise level σ", LIKELIHOOD),
    "constant": ("Constant inputs", "value", LIKELIHOOD),
    "pure_noise": ("Pure noise", "noise level σ", LIKELIHOOD),
    "denoising_snr": ("Denoising by each prior", "source and noise", "SNR in dB"),
    "denoising_gap": ("Denoising gap: own prior minus the best other", "noise", "dB"),
}


def save_figure(figure: Figure, path: Path) -> None:
    """Write a PNG atomically."""
    with atomic(path) as partial:
        figure.savefig(partial, format="png", dpi=110)


def pivot(rows: Sequence[Row], table: str) -> dict[str, dict[str, list[float]]]:
    """Collect one table's values by prior, then by input."""
    cells: dict[str, dict[str, list[float]]] = {}
    for row in (row for row in rows if row["table"] == table):
        label = row["prior"] + (f", σ = {row['prior_noise']:g}" if row["prior_noise"] else "")
        cells.setdefault(label, {}).setdefault(row["input"], []).append(row["value"])
    return cells


def _draw(table: str, means: dict[str, dict[str, float]]) -> Figure:
    title, across, unit = TABLES[table]
    columns = list(dict.fromkeys(key for line in means.values() for key in line))
    grid = np.array([[line.get(key, np.nan) for key in columns] for line in means.values()])
    figure = Figure(
        (max(7, 2 + 0.7 * len(columns)), max(4, 1.5 + 0.35 * len(grid))), layout="tight"
    )
    axes = figure.subplots()
    if table in ("added_noise", "pure_noise", "denoising_gap"):
        axes.plot(grid.T, marker="o", label=list(means))
        axes.set(ylabel=unit, yscale="symlog" if unit == LIKELIHOOD else "linear", title=title)
        axes.legend(fontsize="small")
    else:
        axes.imshow(np.arcsinh(grid), cmap="Blues", aspect="auto", alpha=0.6)
        for (y, x), value in np.ndenumerate(grid):
            axes.text(x, y, format_cell(float(value)), ha="center", va="center", size="small")
        axes.set_yticks(range(len(means)), list(means))
        axes.set(ylabel="prior", title=f"{title} ({unit})")
    axes.set_xticks(range(len(columns)), columns, rotation=30 if len(columns) > 6 else 0)
    axes.set_xlabel(across)
    return figure


def _box_plot(cells: dict[str, dict[str, list[float]]]) -> Figure:
    """The spread over items of each prior's NLL on each source (Zhu et al., 2022, figure 2)."""
    sources = list(dict.fromkeys(key for line in cells.values() for key in line))
    figure = Figure((max(6, 2.5 * len(sources)), 4.5), layout="tight")
    panels = figure.subplots(1, len(sources), sharey=True, squeeze=False)[0]
    for axes, source in zip(panels, sources, strict=True):
        axes.boxplot([-np.array(line.get(source, [])) for line in cells.values()])
        axes.set_xticks(range(1, len(cells) + 1), list(cells), rotation=60, ha="right")
        axes.set(title=f"{source} under each prior", yscale="symlog")
    panels[0].set_ylabel("NLL, nats a sample")
    return figure


def write_diagnostics(rows: Sequence[Row], folder: Path) -> str:
    """Write diagnostics.csv, diagnostics.md and the figures; return the Markdown."""
    text = ""
    if any("with_log_determinant" in row for row in rows):
        text = "The log-likelihoods here and in the figures leave out the log-determinant.\n\n"
    for table, (title, across, unit) in TABLES.items():
        if not (cells := pivot(rows, table)):
            continue
        means = {
            label: {key: float(np.mean(values)) for key, values in line.items()}
            for label, line in cells.items()
        }
        save_figure(_draw(table, means), folder / f"{table}.png")
        text += f"## {title}\n\nColumns: {across}. Cells: {unit}, the mean over test items.\n\n"
        text += markdown_table([{"prior": label, **line} for label, line in means.items()]) + "\n"
    if cells := pivot(rows, "cross_likelihood"):
        save_figure(_box_plot(cells), folder / "nll_box_plot.png")
    write_csv(folder / "diagnostics.csv", rows)
    write_text(folder / "diagnostics.md", text)
    return text
