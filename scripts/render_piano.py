"""Render generated performances on several pianos, as solos to train on."""

import argparse
from pathlib import Path

import numpy as np
from instruments import pianos
from performances import perform

from priorsep.audio.writing import write_stems
from priorsep.progress import track
from priorsep.seeding import derive_seed


def render(output: Path, salamander: Path | None, pieces: int = 100, rate: int = 16000) -> None:
    """Write `pieces` FLAC files of 40 s. Files that exist are kept."""
    instruments = pianos(salamander)
    names = list(instruments) + (["salamander"] if salamander else [])  # The real one twice.
    for index in track(range(pieces), "Rendering"):
        name = names[index % len(names)]
        if not (path := output / f"{index:04d}-{name}.flac").exists():
            notes = perform(40, np.random.default_rng(derive_seed("piano", index)))
            waveform = instruments[name](notes, rate)
            write_stems([path], [0.7 * waveform[None, None] / waveform.abs().max()], rate)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("output", type=Path)
    parser.add_argument("--salamander", type=Path, help="folder of Salamander piano samples")
    parser.add_argument("--pieces", type=int, default=100)
    parser.add_argument("--rate", type=int, default=16000, help="in Hz")
    render(**vars(parser.parse_args()))
