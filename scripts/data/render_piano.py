"""Render generated performances on several pianos, as solos to train on."""

import argparse
from pathlib import Path

import numpy as np

from priorsep.audio.writing import write_stems
from priorsep.runtime.progress import track
from priorsep.runtime.seeding import derive_seed
from priorsep.transcription.notes import Note
from scripts.synthesis.instruments import pianos
from scripts.synthesis.modelled_piano import ModelledPiano
from scripts.synthesis.performances import perform

BRISK_FROM = 1000  # Pieces from this number on are runs and staccato.


def piece(index: int, modelled: bool) -> tuple[list[Note], ModelledPiano | None]:
    """Return a piece's notes and, if it is `modelled`, the piano made for it."""
    rng = np.random.default_rng(derive_seed("piano", index))
    piano = ModelledPiano(rng) if modelled else None
    return perform(40, rng, index >= BRISK_FROM), piano


def render(
    output: Path, salamander: Path | None, pieces: int = 180, rate: int = 16000, brisk: bool = False
) -> None:
    """Write `pieces` FLAC files of 40 s. Files that exist are kept."""
    instruments = pianos(salamander)
    # The real piano twice, and a new modelled one for each of three more pieces.
    names = [*instruments, *["salamander"] * bool(salamander), *["modelled"] * 3]
    first = BRISK_FROM * brisk
    for index in track(range(first, first + pieces), "Rendering"):
        name = names[index % len(names)]
        if not (path := output / f"{index:04d}-{name}.flac").exists():
            notes, modelled = piece(index, name == "modelled")
            waveform = (modelled or instruments[name])(notes, rate)
            write_stems([path], [0.7 * waveform[None, None] / waveform.abs().max()], rate)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("output", type=Path)
    parser.add_argument("--salamander", type=Path, help="folder of Salamander piano samples")
    parser.add_argument("--pieces", type=int, default=180)
    parser.add_argument("--rate", type=int, default=16000, help="in Hz")
    parser.add_argument("--brisk", action="store_true", help="runs and staccato")
    render(**vars(parser.parse_args()))
