"""Render the beginnings of SUPRA's expressive MIDI performances on one piano.

Writes <output>/{train,validation}/piano/*.flac, beside the speech of `prepare_solos.py`. Copies
of one roll are in one split, and the rolls that `SupraData` would test on join the validation.
"""

import argparse
from pathlib import Path

import mido

from datamodules.scanning.catalog import stable_split
from datamodules.supra import read_labels
from priorsep.audio.writing import write_stems
from priorsep.runtime.progress import track
from scripts.synthesis.instruments import render_midi

SECONDS = 90
RATE = 16000
TICKS_A_SECOND = 960  # At MIDI's default tempo and resolution.


def beginning(path: Path) -> mido.MidiFile:
    """Return the first `SECONDS` of a performance, with its pedals."""
    messages = mido.MidiTrack()
    now = 0.0
    written = 0
    for message in mido.MidiFile(path):
        now += message.time
        if now < SECONDS and not message.is_meta:
            ticks = round(now * TICKS_A_SECOND)
            messages.append(message.copy(time=ticks - written))
            written = ticks
    return mido.MidiFile(tracks=[messages])


def render(supra: Path, output: Path) -> None:
    """Write a file for each roll. Files that exist are kept."""
    labels = read_labels(supra / "index.aton")
    for path in track(sorted(supra.rglob("*_exp.mid")), "Rendering"):
        roll = path.stem.removesuffix("_exp")
        split = "train" if stable_split(labels.get(roll, roll)) == "train" else "validation"
        if not (target := output / split / "piano" / f"{roll}.flac").exists():
            sound = render_midi(beginning(path), "musescore", RATE)[: SECONDS * RATE]
            write_stems([target], [0.7 * sound[None, None] / sound.abs().max()], RATE)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("supra", type=Path, help="a copy of SUPRA's repository")
    parser.add_argument("output", type=Path)
    render(**vars(parser.parse_args()))
