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
from scripts.synthesis.performances import held_notes, lone_notes, outer_keys, recital
from scripts.synthesis.piano_action import action_noise
from scripts.synthesis.rooms import read_halls
from scripts.synthesis.surroundings import murmur

SLOT = 1.024  # Seconds for each key in a take.
PIECE = 20.0  # Seconds.
EMPTY_EVERY = 25  # One piece in so many is noise alone.
MURMURING = 0.45  # The share of rooms with people in them.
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


def _background(
    length: int, halls: Sequence[np.ndarray], voices: Sequence[Path], rng: Generator
) -> tuple[np.ndarray, float]:
    """Return (length,) at unit RMS, and its gain under a piano."""
    if voices and rng.random() < MURMURING:
        sound = murmur(voices, halls, length, RATE, rng)
        return sound, 10 ** (rng.uniform(-32, -8) / 20)
    return noise(length, RATE, rng), 10 ** (rng.uniform(-65, -20) / 20)


def piece(
    piano: Keyboard,
    notes: list[Note],
    halls: Sequence[np.ndarray],
    rng: Generator,
    voices: Sequence[Path] = (),
) -> Take:
    """Play `notes` over noise, or a murmur of the recordings in `voices`."""
    sound, gain = _background(round((PIECE + 1) * RATE), halls, voices, rng)
    if notes:
        played = _with_action(piano(notes, PIECE + 1), notes, rng)
        sound = capture(played, halls, RATE, rng) + gain * sound
    return sound, [note._replace(offset=min(note.offset, PIECE + 1)) for note in notes]


def clip(
    piano: Keyboard, halls: Sequence[np.ndarray], rng: Generator, voices: Sequence[Path] = ()
) -> Take:
    """Play a few lone or held notes, or none, over noise or murmur, and often hum."""
    seconds = int(rng.integers(2, 11))
    sound, gain = _background(seconds * RATE, halls, voices, rng)
    notes = (lone_notes, held_notes)[rng.integers(2)](seconds, rng)
    if rng.random() < 0.3:
        sound = sound * 10 ** (rng.uniform(-30, 0) / 20) + buzz(len(sound), RATE, rng)
    if rng.random() < 0.2:
        return sound, []
    played = _with_action(piano(notes, seconds), notes, rng)
    played = capture(played, halls, RATE, rng) if rng.random() < 0.7 else played
    return played + gain * sound, [n._replace(offset=min(n.offset, seconds)) for n in notes]


def save(path: Path, sound: np.ndarray, notes: Sequence[Note], level: float = 0.02) -> None:
    """Write audio of about unit RMS, and then its annotation."""
    write_stems([path], [level * torch.from_numpy(sound).float()[None, None]], RATE)
    write_notes(path.with_suffix(".txt"), notes)


def render(
    output: Path,
    salamander: Path,
    halls: Path,
    takes: int,
    pieces: int,
    clips: int,
    voices: Path | None,
    outer: int,
) -> None:
    """Write `takes` of all keys, `pieces`, `clips` and `outer` pieces, each on another piano.

    Files that exist are kept.
    """
    responses = read_halls(find_audio(halls), RATE)
    talkers = find_audio(voices) if voices else []
    # Three sampled pianos for each modelled one.
    names = [name for modelled in MODELLED for name in (*SAMPLED, modelled)]
    files = [("ISOL", "_NO_", n) for n in range(takes)] + [
        ("MUS", "-", n) for n in range(pieces + clips + outer)
    ]
    for subset, style, number in track(files, "Rendering"):
        name = names[number % len(names)]
        path = output / subset / f"MAPS_{subset}{style}{number:04d}_{name}.flac"
        if path.with_suffix(".txt").exists():
            continue
        rng = np.random.default_rng(derive_seed(subset, number))
        wear = 0.0 if subset == "ISOL" else max(0.0, rng.uniform(-0.3, 1))
        piano = Keyboard(tones_of(name, salamander, output / "tones"), rng, wear)
        if subset == "ISOL":
            save(path, *keys(piano, responses, rng))
        elif number >= pieces + clips:
            save(path, *piece(piano, outer_keys(PIECE, rng), responses, rng, talkers))
        elif number >= pieces:
            save(path, *clip(piano, responses, rng, talkers))
        else:
            notes = recital(PIECE, rng) if (number + 1) % EMPTY_EVERY else []
            save(path, *piece(piano, notes, responses, rng, talkers))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("output", type=Path)
    parser.add_argument("--salamander", type=Path, required=True, help="folder of its samples")
    parser.add_argument("--halls", type=Path, required=True, help="folder of impulse responses")
    parser.add_argument("--voices", type=Path, help="folder of speech, for the rooms' murmur")
    parser.add_argument("--takes", type=int, default=96, help="of all keys, 90 s each")
    parser.add_argument("--pieces", type=int, default=400, help="of 20 s each")
    parser.add_argument("--clips", type=int, default=500, help="of a few notes or none")
    parser.add_argument("--outer", type=int, default=80, help="pieces at the keyboard's ends")
    render(**vars(parser.parse_args()))
