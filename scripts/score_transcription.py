"""Score transcription on whole annotated pieces, beside NMF, and after what recordings suffer."""

import argparse
import glob
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
import torch
from scipy import signal
from torch import Tensor

from datamodules.pieces import nmf_of
from priorsep import Transcriber, UserError
from priorsep.audio.discovery import find_audio
from priorsep.audio.reading import read_audio
from priorsep.audio.resampling import resample
from priorsep.files import write_json
from priorsep.metrics.transcription import FrameFMeasure, NoteFMeasure
from priorsep.report.tables import markdown_table
from priorsep.runtime.progress import track
from priorsep.transcription.notes import Note, piano_roll, read_notes

KEYS = range(21, 109)
ROLL_RATE = 100  # Frames a second, for the frame F.
NMF_THRESHOLDS = {"rises": 0.16}  # Its best on rendered pieces, where that differs.
#: (channel, time) audio, its rate and its notes.
Piece = tuple[Tensor, int, list[Note]]


def _detuned(cents: float) -> Callable[[Piece], Piece]:
    def change(piece: Piece) -> Piece:
        audio, rate, notes = piece
        faster = 10 * round(rate * 2 ** (cents / 1200) / 10)
        ratio = rate / faster
        notes = [n._replace(onset=n.onset * ratio, offset=n.offset * ratio) for n in notes]
        return resample(audio, faster, rate), rate, notes

    return change


def _phone(piece: Piece) -> Piece:
    """Two microphones 1 ms apart that pass 300 to 3,400 Hz, with clipping and hiss at −30 dB."""
    audio, rate, notes = piece
    band = signal.butter(4, [300, 3400], "bandpass", fs=rate, output="sos")
    sound = signal.sosfilt(band, audio.mean(0).numpy())
    sound = np.stack([sound, 0.7 * np.roll(sound, rate // 1000)]) / sound.std()
    sound += 10 ** (-30 / 20) * np.random.default_rng(0).standard_normal(sound.shape)
    return torch.from_numpy(np.tanh(sound / 8)).float(), rate, notes


def _quiet(piece: Piece) -> Piece:
    """A peak of −50 dB of full scale, in 16 bits."""
    audio, rate, notes = piece
    return (audio / audio.abs().max() * 10 ** (-50 / 20) * 2**15).round() / 2**15, rate, notes


def _noisy(pattern: str) -> Callable[[Piece], Piece]:
    """Return what adds the recordings that match `pattern`, in turn, each 20 dB under a piece."""
    if not (recordings := [read_audio(Path(path)) for path in sorted(glob.glob(pattern))]):
        raise UserError(f"no file matches {pattern}; check --noise")

    def change(piece: Piece) -> Piece:
        audio, rate, notes = piece
        parts = [resample(sound.mean(0), own_rate, rate) for sound, own_rate in recordings]
        noise = np.resize(torch.cat([part / part.std() for part in parts]).numpy(), audio.shape[1])
        return audio + 0.1 * audio.std() * torch.from_numpy(noise), rate, notes

    return change


CHANGES = {
    "25 cents sharp": _detuned(25),
    "25 cents flat": _detuned(-25),
    "stereo phone": _phone,
    "peak at -50 dB": _quiet,
}


def scores(found: Sequence[Note], truth: Sequence[Note]) -> dict[str, float]:
    """Return one piece's F-measures."""
    frames = round(ROLL_RATE * max((note.offset for note in [*found, *truth]), default=0)) + 1
    rolls = [piano_roll(notes, KEYS, frames, ROLL_RATE) for notes in (found, truth)]
    return {
        "note F": float(NoteFMeasure()(found, truth)),
        "with offsets": float(NoteFMeasure(offsets=True)(found, truth)),
        "frame F": float(FrameFMeasure()(*rolls)),
    }


def _by_finder(transcriber: Transcriber, name: str, piece: Piece) -> dict[str, dict[str, float]]:
    evidence = transcriber.evidence(*piece[:2])
    found = {}
    for finder in transcriber.finders:
        threshold = NMF_THRESHOLDS.get(finder) if name == "NMF" else None
        one = Transcriber(
            transcriber.model, transcriber.decomposer, finder=finder, threshold=threshold
        )
        found[f"{name}, {finder}"] = scores(one.find(evidence), piece[2])
    return found


def main(
    pieces: Path,
    model: str | None,
    match: str,
    nmf: list[Path] | None,
    changes: bool,
    json: Path | None,
    noise: str | None = None,
) -> None:
    """Print the means over the pieces."""
    if not (paths := [path for path in find_audio(pieces) if match in path.name]):
        raise UserError(f"{pieces}: no audio with '{match}' in its name; check the path")
    own = Transcriber.load(model)
    methods = {"DDS": own}
    if nmf:
        keys, trained_for_nmf = nmf
        other = Transcriber.load(trained_for_nmf).model
        methods["NMF"] = Transcriber(other, nmf_of(other, keys))
    tried = dict(CHANGES) if changes else {}
    if noise:
        tried["noise at -20 dB"] = _noisy(noise)
    results: dict[str, dict[str, dict[str, float]]] = {}
    for path in track(paths, "Pieces"):
        piece = *read_audio(path), read_notes(path.with_suffix(".txt"))
        found: dict[str, dict[str, float]] = {}
        for name, transcriber in methods.items():
            found |= _by_finder(transcriber, name, piece)
        for name, change in tried.items():
            audio, rate, truth = change(piece)
            found[name] = scores(own(audio, rate).notes, truth)
        for name, values in found.items():
            results.setdefault(name, {})[path.stem] = values
    table = []
    for name, by_piece in results.items():
        rows = list(by_piece.values())
        averages = {key: f"{np.mean([row[key] for row in rows]):.3f}" for key in rows[0]}
        notes_f = [row["note F"] for row in rows]
        table.append(
            {"": name, **averages, "note F by piece": f"{min(notes_f):.2f} to {max(notes_f):.2f}"}
        )
    print(markdown_table(table))
    if json:
        write_json(json, {"format": 1, "results": results})


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pieces", type=Path, help="folder of audio, each with a MAPS-style .txt")
    parser.add_argument("--model", help="a note dictionary (default: piano-notes)")
    parser.add_argument("--match", default="", help="only files with this in their names")
    parser.add_argument(
        "--nmf",
        type=Path,
        nargs=2,
        metavar=("KEYS", "MODEL"),
        help="add NMF: its isolated notes, and a note finder trained with data.nmf_notes",
    )
    parser.add_argument("--changes", action="store_true", help="also detuned, by phone and quiet")
    parser.add_argument("--noise", metavar="GLOB", help="also with these recordings, 20 dB down")
    parser.add_argument("--json", type=Path, help="write each piece's scores to this file")
    try:
        main(**vars(parser.parse_args()))
    except UserError as error:
        raise SystemExit(f"error: {error}") from None
