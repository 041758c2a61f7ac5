#!/usr/bin/env python3
"""Plot each iterative solver's score against its time, with the runs of scripts/reproduce.

Where the hardware has bfloat16, it also scores the solver's default in that.
"""

import argparse
import contextlib
import inspect
import io
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

from lightning.pytorch import Callback
from matplotlib.figure import Figure

from lightning_modules.command_line import program
from priorsep.report.diagnostics import save_figure
from priorsep.runtime.devices import has_fast_bfloat16
from priorsep.solvers import Langevin, LatentBayes, LatentSearch
from priorsep.transcription.transcriber import QUICK_SEARCH

ALONE = "--model.scoring.baselines [mixture] --model.scoring.report_items 0"


class Curve(NamedTuple):
    """What to vary, and what to plot.

    Attributes:
        arguments: Of `test`, ending in the flag to vary.
        values: The flag's.
        default: The one of them that the solver takes unless told otherwise.
        measure: The logged score.
    """

    arguments: str
    values: tuple[int, ...]
    default: float
    measure: str = "si_sdri"


def default(solver: type, setting: str) -> float:
    """Return a solver's default for one setting."""
    return inspect.signature(solver).parameters[setting].default


CURVES = {
    "langevin": Curve(
        f"--config separate/flow-small {ALONE} --data.test_items 6 "
        f"--model.solver.rate {default(Langevin, 'rate')} --model.solver.steps",
        (25, 50, 100, 200, 300, 600, 1200),
        default(Langevin, "steps"),
    ),
    "latent_search": Curve(
        f"--config separate/instglow-small --data.root data/drums-bass {ALONE} "
        "--data.test_items 4 --model.solver.steps",
        (10, 25, 50, 100, 200, 400),
        default(LatentSearch, "steps"),
    ),
    "latent_bayes": Curve(
        f"--config separate/lqvae-small {ALONE} --data.test_items 8 --model.solver.candidates",
        (1, 4, 16, 32, 64, 128),
        default(LatentBayes, "candidates"),
    ),
    "dictionary_search": Curve(
        "--config dds/small --ckpt_path runs/dds-small --data.root data/pianos --data.chords 8 "
        "--data.test_piano MuseGrand --model.comparison.methods [DDS-3] --model.search.steps",
        (25, 50, 100, 200, 400),
        int(QUICK_SEARCH["steps"]),
        "psa/DDS-3",
    ),
}


class Stopwatch(Callback):
    """Keeps the seconds that each test item takes."""

    def __init__(self) -> None:
        self.laps: list[float] = []

    def on_test_batch_start(self, *_: object, **__: object) -> None:
        self.laps.append(-time.perf_counter())

    def on_test_batch_end(self, *_: object, **__: object) -> None:
        self.laps[-1] += time.perf_counter()


def point(curve: Curve, value: float, precision: str = "32-true") -> tuple[float, float]:
    """Return the seconds for each item, and the score."""
    flags = "--trainer.callbacks __main__.Stopwatch --trainer.enable_progress_bar false"
    flags += f" --trainer.precision {precision}"
    words = f"test {curve.arguments} {value} {flags} --wandb.mode disabled".split()
    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(io.StringIO()):
        trainer = program.run([*words, "--trainer.default_root_dir", folder]).trainer
    callbacks = trainer.callbacks  # type: ignore[attr-defined]
    (laps,) = (c.laps for c in callbacks if isinstance(c, Stopwatch))
    return sum(laps) / len(laps), float(trainer.callback_metrics[f"test/{curve.measure}"])


def main() -> None:
    """Print each point, and save the picture."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("picture", type=Path, help="a .png file")
    parser.add_argument("--only", action="append", choices=CURVES, help="repeat for several")
    arguments = parser.parse_args()
    names = arguments.only or list(CURVES)
    figure = Figure((3.2 * len(names), 3), layout="constrained")
    for name, axes in zip(names, figure.subplots(1, len(names), squeeze=False)[0], strict=True):
        curve = CURVES[name]
        points = []
        for value in curve.values:
            points.append(point(curve, value))
            print(f"{name} {value}: {points[-1][1]:.2f} in {points[-1][0]:.2f} s", flush=True)
            axes.annotate(str(value), points[-1], (3, -11), textcoords="offset points")
        axes.semilogx(*zip(*points, strict=True), "o-", label="float32")
        if has_fast_bfloat16():
            took, score = point(curve, curve.default, "bf16-mixed")
            print(f"{name} {curve.default} in bf16: {score:.2f} in {took:.2f} s", flush=True)
            axes.plot(took, score, "x", label=f"bf16, {curve.default}")
            axes.legend(loc="lower right")
        axes.margins(0.18)
        axes.tick_params("x", which="minor", labelbottom=False)
        title = f"{name}, by {curve.arguments.rpartition('.')[2]}"
        measure = "SI-SDRi, dB" if curve.measure == "si_sdri" else "PSA"
        axes.set(title=title, xlabel="seconds for each item", ylabel=measure)
    save_figure(figure, arguments.picture)


if __name__ == "__main__":
    main()
