#!/usr/bin/env python3
"""Time the steps of `fit` with InstGlow's and the flow's paper recipes, at their crop lengths.

With --baseline, another checkout of priorsep takes turns with this one.
"""

import argparse
import csv
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import soundfile

from priorsep.report.tables import markdown_table

ROOT = Path(__file__).resolve().parent.parent
#: Recipe: its crops in a batch, and the steps to time.
CASES = {"instglow/paper-musdb": (4, 8), "flow/paper": (1, 3)}
WARM_UP = 2  # Steps. The first initialises, and the second fills the allocator.


def write_solos(root: Path) -> None:
    """Write a few recordings of noise as the source `vocals`."""
    rng = np.random.default_rng(0)
    for split in ("train", "validation"):
        (folder := root / split / "vocals").mkdir(parents=True)
        soundfile.write(folder / "noise.wav", rng.uniform(-0.3, 0.3, 20 * 22050), 22050)


def step_seconds(checkout: Path, recipe: str) -> float:
    """Run `fit`, and return the median time of a step as it logs it."""
    batch, steps = CASES[recipe]
    with tempfile.TemporaryDirectory() as folder:
        words = ["--config", recipe]
        if recipe.startswith("instglow"):
            write_solos(solos := Path(folder, "solos"))
            words += ["--data", "datamodules.FolderData", "--data.root", str(solos)]
            words += ["--data.cache_dir", f"{folder}/cache"]
        settings = {
            "data.batch_size": batch,
            "data.num_workers": 0,
            "trainer.max_steps": WARM_UP + steps,
            "trainer.log_every_n_steps": 1,
            "trainer.limit_val_batches": 0,
            "trainer.enable_progress_bar": "false",
            "trainer.default_root_dir": f"{folder}/run",
        }
        words += [f"--{key}={value}" for key, value in settings.items()]
        subprocess.run([sys.executable, "cli.py", "fit", *words], cwd=checkout, check=True)
        with Path(folder, "run/metrics.csv").open(newline="", encoding="utf-8") as file:
            speeds = [row["speed/batches_per_second"] for row in csv.DictReader(file)]
    return statistics.median([1 / float(speed) for speed in speeds if speed][WARM_UP:])


def main() -> None:
    """Print the medians of the turns."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--baseline", type=Path, help="another checkout")
    parser.add_argument("--turns", type=int, default=3)
    parser.add_argument("--only", choices=CASES)
    arguments = parser.parse_args()
    checkouts = {"ours, s": ROOT}
    if arguments.baseline:
        checkouts["baseline, s"] = arguments.baseline
    rows = []
    for recipe in [arguments.only] if arguments.only else CASES:
        turns = [
            [step_seconds(checkout, recipe) for checkout in checkouts.values()]
            for _ in range(arguments.turns)
        ]
        medians = [statistics.median(times) for times in zip(*turns, strict=True)]
        rows.append({"recipe": recipe} | dict(zip(checkouts, medians, strict=True)))
    print(markdown_table(rows), end="")


if __name__ == "__main__":
    main()
