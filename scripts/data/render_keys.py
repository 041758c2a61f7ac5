"""Render all 88 keys, and annotated pieces, on many pianos in many rooms, laid out as MAPS."""

import argparse
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import torch
from numpy.random import Generator

from priorsep.audio.discovery import find_audio
from priorsep.audio.writing import write_stems
from priorsep.runtime.progress import track
from priorsep.runtime.seeding import derive_seed
from priorsep.transcription.notes import Note, write_notes
from scripts.synthesis.keyboards import KEYS, MODELLED, RATE, SAMPLED, Keyboard, tones_of
from scripts.synthesis.microphones import buzz, capture, noise
from scripts.synthesis.performances import lone_notes, recital
from scripts.synthesis.piano_action import action_noise
from scripts.synthesis.rooms import read_halls

SLOT = 1.024  # Seconds for each key in a take.
PIECE = 20.0  # Seconds.
EMPTY_EVERY = 25  # One piece in so many is noise alone.
Take = tuple[np.ndarray, list[Note]]


def _with_action(sound: np.ndarray, notes: Sequence[Note], rng: Generator) -> np.ndarray:
    knocks = action_noise(notes, len(sound), RATE, rng).astype(np.float32)
    return sound / sound.std() + np.float32(10 ** (rng.uniform(-30, -12) / 20)) * knocks


def keys(piano: Keyboard, halls: Sequence[np.ndarray], rng: Generator) -> Take:
    """Play each key once, with a random force. All are then brought to one level."""
    notes = []
    for slot, key in enumerate(KEYS):
        onset = slot * SLOT + rng.uniform(0.07, 0.13)
        offset = slot * SLOT + rng.uniform(0.3, 0.9)
        notes.append(Note(onset, offset, key, int(rng.integers(20, 115))))
    sound = _with_action(piano(notes, len(KEYS) * SLOT), notes, rng).reshape(len(KEYS), -1)
    sound = capture(sound, halls, RATE, rng)  # Each in a row, so that none rings into the next.
    return (sound / sound.std(1, keepdims=True)).flatten(), notes


def piece(piano: Keyboard, notes: list[Note], halls: Sequence[np.ndarray], rng: Generator) -> Take:
    """Play `notes` over noise."""
    sound = noise(round((PIECE + 1) * RATE), RATE, rng)
    if notes:
        played = capture(_with_action(piano(notes, PIECE + 1), notes, rng), halls, RATE, rng)
        sound = played + 10 ** (rng.uniform(-60, -20) / 20) * sound
    return sound, [note._replace(offset=min(note.offset, PIECE + 1)) for note in notes]


def clip(piano: Keyboard, halls: Sequence[np.ndarray], rng: Generator) -> Take:
    """Play a few lone notes, or none, over noise and often hum."""
    seconds = int(rng.integers(2, 9))
    sound = noise(seconds * RATE, RATE, rng)
    notes = lone_notes(seconds, rng)
    if rng.random() < 0.5:
        sound = sound * 10 ** (rng.uniform(-30, 0) / 20) + buzz(len(sound), RATE, rng)
    if rng.random() < 0.25:
        return sound, []
    played = _with_action(piano(notes, seconds), notes, rng)
    played = capture(played, halls, RATE, rng) if rng.random() < 0.7 else played
    sound = played + 10 ** (rng.uniform(-70, -20) / 20) * sound
    return sound, [note._replace(offset=min(note.offset, seconds)) for note in notes]


def save(path: Path, sound: np.ndarray, notes: Sequence[Note], level: float = 0.02) -> None:
    """Write audio of about unit RMS, and then its annotation."""
    write_stems([path], [level * torch.from_numpy(sound).float()[None, None]], RATE)
    write_notes(path.with_suffix(".txt"), notes)


def render(
    output: Path, salamander: Path, halls: Path, takes: int, pieces: int, clips: int
) -> None:
    """Write `takes` of all keys, `pieces` and `clips`, each on another piano. Files are kept."""
    responses = read_halls(find_audio(halls), RATE)
    # Three sampled pianos for each modelled one.
    names = [name for modelled in MODELLED for name in (*SAMPLED, modelled)]
    files = [("ISOL", "_NO_", n) for n in range(takes)] + [
        ("MUS", "-", n) for n in range(pieces + clips)
    ]
    for subset, style, number in track(files, "Rendering"):
        name = names[number % len(names)]
        path = output / subset / f"MAPS_{subset}{style}{number:04d}_{name}.flac"
        if path.with_suffix(".txt").exists():
            continue
        rng = np.random.default_rng(derive_seed(subset, number))
        piano = Keyboard(tones_of(name, salamander, output / "tones"), rng)
        if subset == "ISOL":
            save(path, *keys(piano, responses, rng))
        elif number >= pieces:
            save(path, *clip(piano, responses, rng))
        else:
            notes = recital(PIECE, rng) if (number + 1) % EMPTY_EVERY else []
            save(path, *piece(piano, notes, responses, rng))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("output", type=Path)
    parser.add_argument("--salamander", type=Path, required=True, help="folder of its samples")
    parser.add_argument("--halls", type=Path, required=True, help="folder of impulse responses")
    parser.add_argument("--takes", type=int, default=96, help="of all keys, 90 s each")
    parser.add_argument("--pieces", type=int, default=240, help="of 20 s each")
    parser.add_argument("--clips", type=int, default=160, help="of a few notes or none")
    render(**vars(parser.parse_args()))
