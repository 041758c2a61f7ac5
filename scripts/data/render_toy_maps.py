"""Write generated tones, laid out as MAPS, to try experiments on."""

import argparse
from pathlib import Path

import numpy as np
import torch

from datamodules.toy_notes import SECONDS, Tones
from priorsep.audio.writing import write_stems
from priorsep.runtime.seeding import derive_seed
from priorsep.transcription.notes import Note, write_notes


def main() -> None:
    """Write two takes of each note, and a Disklavier chord of each polyphony and dynamics."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("output", type=Path)
    parser.add_argument("--rate", type=int, default=4000)
    parser.add_argument("--pitches", type=int, nargs=2, default=(72, 79), help="lowest and highest")
    arguments = parser.parse_args()
    output = arguments.output
    rate = arguments.rate
    played = range(arguments.pitches[0], arguments.pitches[1] + 1)
    rng = np.random.default_rng(0)
    takes = {f"ISOL_NO_{force}_S0_M{p}_Toy": [p] for force in "PF" for p in played}
    for size in range(2, 8):
        for dynamics in ("I32-96", "I60-68"):
            chord = rng.choice(played, size, replace=False).tolist()
            takes[f"RAND_P{size}_M36-95_{dynamics}_S0_n1_ENSTDkCl"] = chord
    for name, pitches in takes.items():
        if not (path := output / f"MAPS_{name}.txt").exists():
            audio = Tones(tuple(pitches), rate, derive_seed(name)).read(0, int(SECONDS * rate))
            write_stems([path.with_suffix(".wav")], [torch.from_numpy(audio)[None, None]], rate)
            write_notes(path, [Note(0, SECONDS, pitch) for pitch in pitches])


if __name__ == "__main__":
    main()
