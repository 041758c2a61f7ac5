"""Write a few seconds of tones under the names of the corpora's sources, to try experiments on."""

import argparse
from pathlib import Path

import numpy as np
import torch

from datamodules.toy import OSCILLATORS, Oscillator
from priorsep.audio.writing import write_folder

SOURCES = ("bass", "drums", "guitar", "other", "piano", "speech", "vocals")
RATE = 22050


def main() -> None:
    """Write `<split>/song/<source>.wav`, each source an oscillator in a register of its own."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("output", type=Path)
    parser.add_argument("--seconds", type=int, default=2)
    arguments = parser.parse_args()
    output = arguments.output
    rng = np.random.default_rng(0)
    shapes = list(OSCILLATORS)
    for split in ("train", "validation", "test"):
        stems = {}
        for index, name in enumerate(SOURCES):
            voice = Oscillator(shapes[index % len(shapes)], RATE, (20 + 8 * index, 26 + 8 * index))
            notes = [voice.draw(RATE // 4, rng)[0][0] for _ in range(4 * arguments.seconds)]
            stems[name] = 0.1 * torch.from_numpy(np.concatenate(notes))
        stems["accompaniment"] = stems["bass"] + stems["drums"] + stems["other"]
        if not (output / split / "song").exists():
            write_folder(output / split / "song", stems, RATE)


if __name__ == "__main__":
    main()
