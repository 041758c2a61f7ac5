#!/usr/bin/env python3
"""Measure `evaluate` and `test` on one stereo song of four stems, in CPU seconds and memory."""

import argparse
import os
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import soundfile

ROOT = Path(__file__).resolve().parent.parent
RATE = 44100
SOURCES = ("drums", "bass", "other", "vocals")


def write_song(references: Path, estimates: Path, minutes: float) -> None:
    """Write noise in the layout of MUSDB18-HQ, and estimates that hold some of the mixture."""
    paths = [references / f"{name}.wav" for name in (*SOURCES, "mixture")]
    paths += [estimates / f"{name}.wav" for name in SOURCES]
    references.mkdir(parents=True)
    estimates.mkdir(parents=True)
    rng = np.random.default_rng(0)
    with ExitStack() as stack:
        files = [stack.enter_context(soundfile.SoundFile(path, "w", RATE, 2)) for path in paths]
        for _ in range(round(60 * minutes)):
            stems = rng.uniform(-0.1, 0.1, (len(SOURCES), RATE, 2))
            mixture = stems.sum(0)
            for file, signal in zip(files, [*stems, mixture, *stems + 0.1 * mixture], strict=True):
                file.write(signal)


def measure(label: str, *words: object) -> None:
    """Run the program, and print what it took."""
    command = [sys.executable, str(ROOT / "cli.py"), *map(str, words)]
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise SystemExit(process.returncode)
    seconds = usage.ru_utime + usage.ru_stime
    print(f"{label}: {seconds:.1f} CPU seconds, {usage.ru_maxrss / 1024:.0f} MB", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, nargs="+", default=[4, 40])
    parser.add_argument("--only", choices=["evaluate", "test"])
    parser.add_argument("--model", default="band", help="what `test` runs (default: band)")
    arguments = parser.parse_args()
    for minutes in arguments.minutes:
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            corpus = folder / "musdb"
            estimates = folder / "estimates"
            write_song(corpus / "test/song", estimates / "song", minutes)
            if arguments.only != "test":
                measure(f"evaluate, {minutes:g} min", "evaluate", corpus / "test", estimates)
            if arguments.only != "evaluate":
                flags = {
                    "config": "separate/musdb18",
                    "model.models": f"[{arguments.model}]",
                    "model.scoring.museval_window": "null",
                    "model.scoring.baselines": "[mixture, irm]",
                    "data.root": corpus,
                    "data.cache_dir": folder / "cache",
                    "trainer.default_root_dir": folder / "run",
                    "wandb.mode": "disabled",
                }
                words = [f"--{key}={value}" for key, value in flags.items()]
                measure(f"test, {minutes:g} min", "test", *words)


if __name__ == "__main__":
    main()
