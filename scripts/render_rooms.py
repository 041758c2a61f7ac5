"""Give `render_piano`'s pieces what a recording has: the action's noise, a room, denser playing.

Between a rendered piano's partials there is nearly nothing, so a model that has heard no other
takes a real piano's knocks for speech.
"""

import argparse
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import torch
from numpy.random import Generator
from render_piano import BRISK_FROM, piece
from scipy import fft, signal

from priorsep.audio.reading import read_audio
from priorsep.audio.writing import write_stems
from priorsep.runtime.progress import track
from priorsep.runtime.seeding import derive_seed
from priorsep.transcription.notes import Note

ZONE = 6  # Neighbouring keys that knock alike.


def decaying_noise(seconds: float, corner: float, rate: int, rng: Generator) -> np.ndarray:
    """Return unit-energy noise that falls 60 dB in `seconds`, and thins out above `corner` Hz."""
    time = np.arange(int(seconds * rate)) / rate
    hertz = fft.rfftfreq(len(time), 1 / rate) + 1
    shape = 1 / (
        1 + (hertz / corner) ** rng.uniform(1.2, 2.5) + (rng.uniform(30, 120) / hertz) ** 2
    )
    noise = fft.irfft(shape * fft.rfft(rng.standard_normal(len(time))), len(time))
    noise *= np.exp(-6.9 * time / seconds) * np.minimum(time / rng.uniform(0.001, 0.012), 1)
    return noise / np.linalg.norm(noise)


def action_noise(notes: Sequence[Note], length: int, rate: int, rng: Generator) -> np.ndarray:
    """Return (length,) of the knocks of keys going down and, more softly, coming up."""
    corner, seconds, release = np.exp(
        rng.uniform(np.log([200, 0.15, 0.05]), np.log([1200, 1, 0.5]))
    )
    knocks = [decaying_noise(seconds, corner, rate, rng) for _ in range(128 // ZONE)]
    out = np.zeros(length)
    for note in notes:
        force = (note.velocity / 100) ** 1.5 * np.exp(rng.normal(0, 0.3))
        for time, gain in ((note.onset, force), (note.offset, release * force)):
            place = out[int(time * rate) :][: len(knocks[0])]
            place += gain * knocks[note.pitch // ZONE][: len(place)]
    return out / out.std()


def _boom(sound: np.ndarray, rate: int, rng: Generator) -> np.ndarray:
    """Add a broad resonance at a voice's pitch, as a microphone under the lid has."""
    hertz, quality, gain = rng.uniform([150, 1, 0], [350, 4, 4])
    return sound + gain * signal.lfilter(*signal.iirpeak(hertz, quality, rate), sound)


def record(sound: np.ndarray, notes: Sequence[Note], rate: int, rng: Generator) -> np.ndarray:
    """Return (time,) `sound`, in which `notes` are played, as a microphone might have heard it."""
    sound = sound / sound.std() + 10 ** (rng.uniform(-24, -8) / 20) * action_noise(
        notes, len(sound), rate, rng
    )
    if rng.random() < 0.5:  # Two more hands.
        sound = sound + rng.uniform(0.4, 1) * np.roll(
            sound, int(rng.uniform(0.3, 0.7) * len(sound))
        )
    seconds, corner = np.exp(rng.uniform(np.log([0.25, 1500]), np.log([2.5, 6000])))
    room = 10 ** (rng.uniform(-15, 5) / 20) * decaying_noise(seconds, corner, rate, rng)
    return sound + signal.oaconvolve(sound, room)[: len(sound)]


def render(pieces: Path, output: Path) -> None:
    """Write each piece under its own name, which keeps it in its split. Existing files are kept."""
    for source in track(sorted(pieces.glob("[0-9]*-*.flac")), "Rendering"):
        if not (path := output / source.name).exists():
            index, (sound, rate) = int(source.name.split("-")[0]), read_audio(source)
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
