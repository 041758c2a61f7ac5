#!/usr/bin/env python3
"""Time the whole program: its start, long files, and the training runs in runs/."""

import argparse
import csv
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
import soundfile

from priorsep.report.tables import markdown_table

ROOT = Path(__file__).resolve().parent.parent
RATE = 44100
Rows = list[dict[str, Any]]


def command(*words: object) -> dict[str, float]:
    """Run the program, and return its time and its peak memory."""
    began = time.perf_counter()
    process = subprocess.Popen(
        [sys.executable, ROOT / "cli.py", *map(str, words)], stdout=subprocess.DEVNULL
    )
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise SystemExit(process.returncode)
    return {"seconds": time.perf_counter() - began, "peak MB": usage.ru_maxrss / 1024}


def files() -> Rows:
    """Ask for help, and separate 6 and 60 minutes of mono noise at 44.1 kHz."""
    rows: Rows = [{"command": "--help", "seconds": command("--help")["seconds"]}]
    rng = np.random.default_rng(0)
    for minutes in (6, 60):
        with tempfile.TemporaryDirectory() as folder:
            with soundfile.SoundFile(f"{folder}/in.wav", "w", RATE, 1) as file:
                for _ in range(minutes):
                    file.write(rng.uniform(-0.5, 0.5, 60 * RATE))
            cost = command("separate", f"{folder}/in.wav", "-o", folder)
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
    parts = {"files": files, "training": training}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=parts)
    only = parser.parse_args().only
    for part in [only] if only else parts:
        print(markdown_table(parts[part]()))
