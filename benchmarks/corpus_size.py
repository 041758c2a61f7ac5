#!/usr/bin/env python3
"""Time `fit`'s start and its loading of batches on generated corpora of several sizes.

Times are CPU seconds of this process, whose imports are left out. It loads its own batches.
"""

import argparse
import io
import shutil
import tempfile
import time
from contextlib import redirect_stdout
from pathlib import Path

import numpy as np
import soundfile
import torch
from lightning.pytorch import Callback

from lightning_modules.callbacks.compatibility import callbacks_of
from lightning_modules.command_line.program import run
from priorsep.report.tables import markdown_table

RATE = 16000
SECONDS = 3
STEPS = 12
WARM_UP = 2  # Steps that the data's share leaves out.


class Clock(Callback):
    """Notes the CPU time at which each step starts and ends."""

    def __init__(self) -> None:
        self.starts: list[float] = []
        self.ends: list[float] = []

    def on_train_batch_start(self, *_: object, **__: object) -> None:
        self.starts.append(time.process_time())

    def on_train_batch_end(self, *_: object, **__: object) -> None:
        self.ends.append(time.process_time())


def write_corpus(root: Path, tracks: int, suffix: str) -> None:
    """Write recordings of noise as the source `noise`."""
    rng = np.random.default_rng(tracks)
    (root / "noise").mkdir(parents=True)
    for number in range(tracks):
        audio = rng.uniform(-0.3, 0.3, SECONDS * RATE)
        soundfile.write(root / "noise" / f"{number}.{suffix}", audio, RATE)


def measure(root: Path, cache: Path, steps: int) -> tuple[float, float]:
    """Run `fit`. Return the seconds to its first step, and the data's share of the later ones."""
    with tempfile.TemporaryDirectory() as folder, redirect_stdout(io.StringIO()):
        settings = {
            "config": "instglow/small",
            "data.root": root,
            "data.source": "noise",
            "data.cache_dir": cache,
            "wandb.mode": "disabled",
            "trainer.max_steps": steps,
            "trainer.callbacks+": "__main__.Clock",
            "trainer.enable_progress_bar": "false",
            "trainer.default_root_dir": folder,
        }
        begun = time.process_time()
        program = run(["fit", *(f"--{key}={value}" for key, value in settings.items())])
    (clock,) = callbacks_of(program.trainer, Clock)
    starts = np.array(clock.starts[WARM_UP:])
    ends = np.array(clock.ends[WARM_UP - 1 :])
    share = (starts - ends[:-1]).sum() / (ends[-1] - ends[0]) if len(starts) else np.nan
    return clock.starts[0] - begun, float(share)


def measure_corpus(folder: Path, tracks: int, suffix: str) -> dict[str, object]:
    """Start with an empty cache, with a full one, and from a copy with new modification times."""
    write_corpus(folder / "corpus", tracks, suffix)
    shutil.copytree(folder / "corpus", folder / "copy", copy_function=shutil.copyfile)
    cold, _ = measure(folder / "corpus", folder / "cache", 1)
    warm, share = measure(folder / "corpus", folder / "cache", STEPS)
    copied, _ = measure(folder / "copy", folder / "cache", 1)
    times = {"cold, s": cold, "warm, s": warm, "copied, s": copied}
    return {"tracks": tracks, **times, "data's share of a step, %": 100 * share}


def main() -> None:
    """Print a row for each size."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tracks", type=int, nargs="+", default=[150, 1500])
    parser.add_argument("--suffix", choices=["wav", "flac"], default="wav")
    arguments = parser.parse_args()
    torch.set_num_threads(1)
    with tempfile.TemporaryDirectory() as name:
        write_corpus(Path(name, "first"), 10, arguments.suffix)
        measure(Path(name, "first"), Path(name, "cache"), 1)  # It finishes the imports.
        rows = [measure_corpus(Path(name, str(n)), n, arguments.suffix) for n in arguments.tracks]
    print(markdown_table(rows), end="")


if __name__ == "__main__":
    main()
