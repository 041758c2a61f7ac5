#!/usr/bin/env python3
"""Time the whole `transcribe` command on a piece, repeated as 44.1 kHz stereo."""

import argparse
import tempfile
from pathlib import Path

import numpy as np
import soundfile
from program import RATE, command

from priorsep.audio.reading import read_audio
from priorsep.audio.resampling import resample
from priorsep.report.tables import markdown_table


def main(piece: Path, minutes: list[float]) -> None:
    """Print the time, the speed and the peak memory for each length."""
    audio, rate = read_audio(piece)
    sound = resample(audio.mean(0), rate, RATE).numpy()
    rows = []
    for length in minutes:
        with tempfile.TemporaryDirectory() as folder:
            with soundfile.SoundFile(f"{folder}/in.wav", "w", RATE, 2) as file:
                while left := round(60 * length * RATE) - file.frames:
                    file.write(np.outer(sound[:left], [0.9, 0.7]))
            cost = command("transcribe", f"{folder}/in.wav", "--model", "piano-notes", "-o", folder)
        rows.append({"minutes": length, "times real time": 60 * length / cost["seconds"], **cost})
    print(markdown_table(rows))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("piece", type=Path, help="any piano recording")
    parser.add_argument("--minutes", type=float, nargs="+", default=[1, 10])
    main(**vars(parser.parse_args()))
