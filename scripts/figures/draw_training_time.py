"""Plot the scores of finished tests against the time for which their models trained.

Each family's models have to share a recipe and a machine. Their time is their steps at the best
speed that any of them logged, so that other work on the machine does not count.
"""

import argparse
import csv
import json
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

import yaml
from matplotlib.figure import Figure

from priorsep.files import read_text
from priorsep.report.diagnostics import save_figure
from priorsep.storage import load_model

SPEED = "speed/batches_per_second"


class Point(NamedTuple):
    """One test: its models' mean steps and best steps a second, and SI-SDRi in dB."""

    steps: float
    speed: float
    score: float
    interval: list[float]
    nmf: float


def read_point(test: Path) -> tuple[str, Point]:
    """Return the family and the point of a test's folder, whose models are run folders."""
    config = yaml.safe_load(read_text(test / "test/config.yaml"))
    runs = [Path(run) for run in config["model"]["init_args"]["models"]]
    logs = [list(csv.DictReader(read_text(run / "metrics.csv").splitlines())) for run in runs]
    steps = sum(int(rows[-1]["step"]) + 1 for rows in logs) / len(logs)
    speed = max(float(row[SPEED]) for rows in logs for row in rows if row[SPEED])
    scores = json.loads(read_text(test / "test/scores.json"))
    gain, nmf = (part["overall"]["si_sdri"] for part in (scores, scores["baselines"]["NMF"]))
    point = Point(steps, speed, gain["mean"], gain["mean_ci95"], nmf["mean"])
    return load_model(runs[0]).family, point


def minutes(points: list[Point]) -> list[float]:
    """Return the training time of one model at each of a family's points."""
    speed = max(point.speed for point in points)
    return [point.steps / speed / 60 for point in points]


def main() -> None:
    """Print each point, and save the picture."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("picture", type=Path, help="a .png file")
    parser.add_argument("tests", type=Path, nargs="+", help="each test's trainer.default_root_dir")
    arguments = parser.parse_args()
    families = defaultdict(list)
    for family, point in map(read_point, arguments.tests):
        families[family].append(point)
    figure = Figure((4.2 * len(families), 3.2), layout="constrained")
    panels = figure.subplots(1, len(families), sharey=True, squeeze=False)[0]
    for axes, (family, points) in zip(panels, families.items(), strict=True):
        points.sort()
        times = minutes(points)
        for time, point in zip(times, points, strict=True):
            print(f"{family}, {point.steps:.0f} steps: {point.score:.1f} dB, {time:.1f} min")
            label = f"{point.steps:,.0f} steps"
            axes.annotate(
                label, (time, point.score), (0, 6), textcoords="offset points", ha="center"
            )
        axes.semilogx(times, [point.score for point in points], "o-", label="mean")
        low, high = zip(*(point.interval for point in points), strict=True)
        axes.fill_between(times, low, high, alpha=0.15, label="95% interval")
        axes.axhline(points[-1].nmf, color="gray", linestyle="--", label="NMF")
        axes.margins(x=0.15)
        axes.set_xticks(times, [f"{time:.1f}" for time in times])
        axes.minorticks_off()
        axes.set(title=family, xlabel="minutes of training for each model")
    panels[0].set(ylabel="SI-SDRi, dB")
    panels[-1].legend(loc="lower right")
    arguments.picture.parent.mkdir(parents=True, exist_ok=True)
    save_figure(figure, arguments.picture)


if __name__ == "__main__":
    main()
