"""Give `render_piano`'s pieces what a recording has: the action's noise, a room, denser playing.

Between a rendered piano's partials there is nearly nothing, so a model that trained on no other
takes a real piano's knocks for speech.
"""

import argparse
from pathlib import Path

import numpy as np
import torch
from numpy.random import Generator
from scipy import signal

from priorsep.audio.reading import read_audio
from priorsep.audio.writing import write_stems
from priorsep.runtime.progress import track
from priorsep.runtime.seeding import derive_seed
from scripts.data.render_piano import BRISK_FROM, piece
from scripts.synthesis.piano_action import record


def _boom(sound: np.ndarray, rate: int, rng: Generator) -> np.ndarray:
    """Add a broad resonance at a voice's pitch, as a microphone under the lid has."""
    hertz, quality, gain = rng.uniform([150, 1, 0], [350, 4, 4])
    return sound + gain * signal.lfilter(*signal.iirpeak(hertz, quality, rate), sound)


def render(pieces: Path, output: Path) -> None:
    """Write each piece under its own name, which keeps it in its split. Existing files are kept."""
    for source in track(sorted(pieces.glob("[0-9]*-*.flac")), "Rendering"):
        if not (path := output / source.name).exists():
            index = int(source.name.split("-")[0])
            (sound, rate) = read_audio(source)
            rng = np.random.default_rng(derive_seed("room", index))
            if rng.random() < 0.85:
                notes = piece(index, source.stem.endswith("modelled"))[0]
                sound = torch.tensor(record(sound[0].numpy(), notes, rate, rng)).float()[None]
            if index >= BRISK_FROM:
                sound = torch.tensor(_boom(sound.numpy(), rate, rng)).float()
            write_stems([path], [0.7 * sound[None] / sound.abs().max()], rate)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pieces", type=Path, help="the folder that render_piano.py wrote")
    parser.add_argument("output", type=Path)
    render(**vars(parser.parse_args()))
