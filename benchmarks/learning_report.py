#!/usr/bin/env python3
"""Print the tables of the curves that learning.py recorded, and draw them."""

import argparse
import csv
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from priorsep.report.diagnostics import save_figure
from priorsep.report.tables import markdown_table

RECORDED = Path(__file__).with_name("learning_curves.csv")
FAST = "+fast"
Point = dict[str, float]
#: The points of each run, by its name and then by the held-out split.
Curves = dict[str, dict[str, list[Point]]]


def read_curves(path: Path) -> Curves:
    """Read what learning.py wrote."""
    curves: Curves = {}
    with path.open(newline="", encoding="utf-8") as file:
        for row in csv.DictReader(file):
            points = curves.setdefault(row.pop("run"), {}).setdefault(row.pop("split"), [])
            points.append({name: float(value) for name, value in row.items() if value})
    return curves


def reported(splits: dict[str, list[Point]]) -> list[Point]:
    """Return the test split's points, if the validation split served to choose an overlay."""
    return splits.get("test") or splits["validation"]


def losses(curves: Curves) -> list[dict[str, object]]:
    """Return a row for each run, with its first and its last held-out loss."""
    rows = []
    for name, splits in curves.items():
        first, *_, last = reported(splits)
        rows.append(
            {
                "Run": f"`{name}`",
                "Steps": round(last["step"]),
                "CPU seconds": round(last["seconds"]),
                "Loss after one step": first["loss"],
                "Loss at the end": last["loss"],
            }
        )
    return rows


def times(curves: Curves) -> list[dict[str, object]]:
    """Return how soon each overlay's test loss is as low as the paper's settings ever get it."""
    rows = []
    for name in (name for name in curves if name + FAST in curves):
        target = min(curves[name]["test"], key=lambda point: point["loss"])
        row = {"Recipe": f"`{name}`", "Test loss": target["loss"], "Paper": _when(target)}
        reached = [p for p in curves[name + FAST]["test"] if p["loss"] <= target["loss"]]
        row["Overlay"] = _when(reached[0]) if reached else "not reached"
        row["Share of the time"] = reached[0]["seconds"] / target["seconds"] if reached else None
        rows.append(row)
    return rows


def _when(point: Point) -> str:
    return f"{point['seconds']:.0f} s, step {point['step']:.0f}"


def _plot(axes: Axes, points: list[Point], measure: str, label: str) -> None:
    axes.plot([p["seconds"] for p in points], [p[measure] for p in points], ".-", label=label)


def draw(curves: Curves) -> Figure:
    """Return a panel for each recipe, and one for the use of the codebook."""
    panels = [(name, "loss") for name in curves if not name.endswith(FAST)]
    panels += [(name, "codes") for name in curves if "codes" in reported(curves[name])[0]]
    rows = -(-len(panels) // 3)
    figure = Figure((9.6, 2.4 * rows), layout="constrained")
    for number, (name, measure) in enumerate(panels, 1):
        axes = figure.add_subplot(rows, 3, number)
        points = reported(curves[name])
        _plot(axes, points, measure, "recipe")
        if name + FAST in curves:
            _plot(axes, reported(curves[name + FAST]), measure, "with the overlay")
            axes.legend()
        axes.set(title=name, xlabel="CPU seconds", ylabel=f"held-out {measure}")
        rest = [point[measure] for point in points[1:]]
        if points[0][measure] - max(rest) > 5 * (max(rest) - min(rest)):  # It would flatten them.
            lowest = axes.dataLim.y0
            span = max(rest) - lowest
            axes.set_ylim(lowest - 0.1 * span, max(rest) + span)
    return figure


def main() -> None:
    """Print both tables, and save the picture."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("picture", type=Path, help="a .png file")
    parser.add_argument("--curves", type=Path, default=RECORDED)
    arguments = parser.parse_args()
    curves = read_curves(arguments.curves)
    print(markdown_table(losses(curves)))
    print(markdown_table(times(curves)), end="")
    save_figure(draw(curves), arguments.picture)


if __name__ == "__main__":
    main()
