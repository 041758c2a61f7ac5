"""Render generated performances on several pianos, as solos to train on."""

import argparse
from pathlib import Path

import numpy as np
from instruments import pianos
from modelled_piano import ModelledPiano
from performances import perform

from priorsep.audio.writing import write_stems
from priorsep.progress import track
from priorsep.seeding import derive_seed


def render(output: Path, salamander: Path | None, pieces: int = 180, rate: int = 16000) -> None:
    """Write `pieces` FLAC files of 40 s. Files that exist are kept."""
    instruments = pianos(salamander)
    # The real piano twice, and a new modelled one for each of three more pieces.
    names = [*instruments, *["salamander"] * bool(salamander), *["modelled"] * 3]
    for index in track(range(pieces), "Rendering"):
        name = names[index % len(names)]
        if not (path := output / f"{index:04d}-{name}.flac").exists():
            rng = np.random.default_rng(derive_seed("piano", index))
            instrument = instruments.get(name) or ModelledPiano(rng)
            waveform = instrument(perform(40, rng), rate)
            write_stems([path], [0.7 * waveform[None, None] / waveform.abs().max()], rate)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("output", type=Path)
    parser.add_argument("--salamander", type=Path, help="folder of Salamander piano samples")
    parser.add_argument("--pieces", type=int, default=180)
    parser.add_argument("--rate", type=int, default=16000, help="in Hz")
    render(**vars(parser.parse_args()))
