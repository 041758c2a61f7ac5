#!/usr/bin/env python3
"""Time the whole program: each bundled model, its start, long files, and the runs in runs/."""

import argparse
import csv
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import soundfile

from priorsep.audio.reading import read_audio
from priorsep.audio.resampling import resample
from priorsep.pretrained import DEFAULT_MODEL, bundled_models
from priorsep.report.tables import markdown_table
from priorsep.storage import load_model

ROOT = Path(__file__).resolve().parent.parent
RATE = 44100
ONE_PASS = ("encoder", "softmax")
Rows = list[dict[str, Any]]


def command(*words: object, checkout: Path = ROOT) -> dict[str, float]:
    """Run the program, and return its time and its peak memory."""
    began = time.perf_counter()
    process = subprocess.Popen(
        [sys.executable, checkout / "cli.py", *map(str, words)], stdout=subprocess.DEVNULL
    )
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise SystemExit(process.returncode)
    return {"seconds": time.perf_counter() - began, "peak MB": usage.ru_maxrss / 1024}


def write_song(path: Path, minutes: float, recordings: Sequence[Path] = ()) -> None:
    """Repeat recordings in turn. Default: noise with unrelated channels, the widest stereo."""
    if recordings:
        parts = [resample(*read_audio(path), RATE).expand(2, -1).T for path in recordings]
        sound = np.concatenate(parts)
    else:
        sound = np.random.default_rng(0).uniform(-0.5, 0.5, (60 * RATE, 2))
    with soundfile.SoundFile(path, "w", RATE, 2) as file:
        while left := round(60 * minutes * RATE) - file.frames:
            file.write(sound[:left])


def models(
    names: list[str] | None,
    turns: int,
    baseline: Path | None,
    recordings: Sequence[Path],
    precision: str | None,
    minutes: float,
) -> Rows:
    """Separate a song with each bundled model in turns, and take the medians."""
    compared = names[0] if names else DEFAULT_MODEL
    names = names or [
        name for name in bundled_models() if load_model(name).default_solver in ONE_PASS
    ]
    runs = {name: (ROOT, name) for name in names}
    if baseline:
        runs = {"baseline": (baseline, compared)} | runs
    costs: dict[str, list[dict[str, float]]] = {label: [] for label in runs}
    with tempfile.TemporaryDirectory() as folder:
        write_song(song := Path(folder, "in.wav"), minutes, recordings)
        for _ in range(turns):
            for label, (checkout, name) in runs.items():
                flags = [word for part in name.split("+") for word in ("--model", part)]
                flags += ["-o", folder, "--overwrite"]
                flags += ["--precision", precision] if precision else []
                costs[label].append(command("separate", song, *flags, checkout=checkout))
    rows: Rows = []
    for label, measured in costs.items():
        cost = {key: statistics.median(turn[key] for turn in measured) for key in measured[0]}
        rows.append({"model": label, **cost, "times real time": 60 * minutes / cost["seconds"]})
    return rows


def files() -> Rows:
    """Ask for help, and separate 3 and 30 minutes with the default model."""
    rows: Rows = [{"command": "--help", "seconds": command("--help")["seconds"]}]
    for minutes in (3, 30):
        with tempfile.TemporaryDirectory() as folder:
            write_song(song := Path(folder, "in.wav"), minutes)
            cost = command("separate", song, "-o", folder)
            rows.append({"command": f"separate, {minutes} min", **cost})
    return rows


def training() -> Rows:
    """Read each run's training time, without validation, and its share of waiting for data."""
    rows: Rows = []
    for path in sorted(ROOT.glob("runs/*/metrics.csv")):
        with path.open(newline="", encoding="utf-8") as file:
            logged = [row for row in csv.DictReader(file) if row.get("speed/data_wait_share")]
        if logged:
            keys = ("step", "speed/batches_per_second", "speed/data_wait_share")
            steps, speeds, waits = np.array([[float(row[k]) for row in logged] for k in keys])
            seconds = np.diff(steps, prepend=-1) / speeds
            waiting = 100 * seconds @ waits / seconds.sum()
            rows.append({"run": path.parent.name, "min": seconds.sum() / 60, "wait, %": waiting})
    return rows


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=["models", "files", "training"])
    parser.add_argument("--turns", type=int, default=3)
    parser.add_argument("--baseline", type=Path, help="another checkout, for the first --model")
    parser.add_argument("--model", action="append", help="A or A+B; default: all one-pass models")
    parser.add_argument(
        "--song", type=Path, nargs="+", default=(), help="recordings to repeat (default: noise)"
    )
    parser.add_argument("--precision", help="as for separate")
    parser.add_argument("--minutes", type=float, default=3, help="of the models' song")
    arguments = parser.parse_args()
    parts: dict[str, Callable[[], Rows]] = {
        "models": lambda: models(
            arguments.model,
            arguments.turns,
            arguments.baseline,
            arguments.song,
            arguments.precision,
            arguments.minutes,
        ),
        "files": files,
        "training": training,
    }
    for part in [arguments.only] if arguments.only else parts:
        print(markdown_table(parts[part]()))
