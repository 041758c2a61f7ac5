"""Render isolated notes and random chords on several pianos, laid out as MAPS."""

import argparse
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from priorsep.audio.writing import write_stems
from priorsep.files import write_text
from priorsep.runtime.progress import track
from priorsep.transcription.notes import Note
from scripts.synthesis.instruments import Instrument, pianos

RATE = 16000
PITCHES = range(36, 96)
VELOCITIES = {"P": 36, "M": 64, "F": 100}
DYNAMICS = {"I32-96": (32, 96), "I60-68": (60, 68)}
LEAD = 0.5
NOTE_SECONDS = 1.0
CHORD_SECONDS = 0.5
SLOT = 3.0
CHORDS = 30
#: The MuseScore font's grand is a set of samples that the others do not share.
TRAINING = {"FluidGrand": "fluid-grand", "FluidBright": "fluid-bright", "Salamander": "salamander"}
TEST = {"MuseGrand": "musescore-grand"}


def _write(
    instrument: Instrument, takes: dict[Path, list[tuple[int, int]]], seconds: float
) -> None:
    """Play each take's (pitch, velocity) pairs in a slot of one rendering, and cut that up."""
    notes = [
        Note(slot * SLOT + LEAD, slot * SLOT + LEAD + seconds, pitch, velocity)
        for slot, chord in enumerate(takes.values())
        for pitch, velocity in chord
    ]
    audio = instrument(notes, RATE)
    audio = 0.25 * audio / audio.abs().max()
    for slot, (path, chord) in enumerate(takes.items()):
        cut = audio[int(slot * SLOT * RATE) :][: int((2 * LEAD + seconds) * RATE)]
        write_stems([path.with_suffix(".flac")], [cut[None, None]], RATE, "16")
        lines = [f"{LEAD}\t{LEAD + seconds}\t{pitch}" for pitch, _ in chord]
        write_text(
            path.with_suffix(".txt"), "\r\n".join(["OnsetTime\tOffsetTime\tMidiPitch", *lines, ""])
        )


def _chords(
    folder: Path, piano: str, polyphonies: Sequence[int]
) -> dict[Path, list[tuple[int, int]]]:
    rng = np.random.default_rng(0)
    takes = {}
    for dynamics, (soft, loud) in DYNAMICS.items():
        for size in polyphonies:
            for number in range(1, CHORDS + 1):
                name = f"MAPS_RAND_P{size}_M36-95_{dynamics}_S0_n{number}_{piano}"
                pitches = rng.choice(PITCHES, size, False)
                velocities = rng.integers(soft, loud + 1, size)
                chord = list(zip(pitches.tolist(), velocities.tolist(), strict=True))
                takes[folder / f"RAND/M36-95/{dynamics}/P{size}/{name}"] = chord
    return takes


def render(output: Path, salamander: Path) -> None:
    """Write notes of the training pianos and chords of the test piano. Finished pianos are kept."""
    instruments = pianos(salamander)
    for piano, key in track((TRAINING | TEST).items(), "Rendering"):
        folder = output / piano
        takes = _chords(folder, piano, [2, 4, 6])
        if piano in TRAINING:
            takes = {
                folder / f"ISOL/NO/MAPS_ISOL_NO_{loudness}_S0_M{pitch}_{piano}": [(pitch, velocity)]
                for loudness, velocity in VELOCITIES.items()
                for pitch in PITCHES
            }
        if not all(path.with_suffix(".txt").exists() for path in takes):
            _write(instruments[key], takes, NOTE_SECONDS if piano in TRAINING else CHORD_SECONDS)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("output", type=Path)
    parser.add_argument("--salamander", type=Path, required=True, help="folder of its samples")
    render(**vars(parser.parse_args()))
