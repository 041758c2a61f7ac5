"""Render the drums and the bass of MIDI songs as aligned stems, split by song."""

import argparse
from pathlib import Path

import mido
import torch

from priorsep.audio.writing import write_stems
from priorsep.errors import UserError
from priorsep.runtime.progress import track
from scripts.synthesis.instruments import PACKAGES, render_midi

SONGS = Path("/usr/share/games/openttd/baseset/openmsx")
DRUM_CHANNEL = 9
BASS_PROGRAMS = range(32, 40)
LEAST_NOTES = 40


def extract(song: mido.MidiFile, source: str) -> mido.MidiFile | None:
    """Keep only the notes of `source`. None if it has hardly any."""
    programs = [0] * 16
    kept = mido.MidiTrack()
    waited = 0
    notes = 0
    for message in mido.merge_tracks(song.tracks, skip_checks=True):
        waited += message.time
        if message.type == "program_change":
            programs[message.channel] = message.program
        if message.type == "note_on" and message.velocity:
            bass = programs[message.channel] in BASS_PROGRAMS
            if source != ("drums" if message.channel == DRUM_CHANNEL else "bass" if bass else ""):
                continue
            notes += 1
        kept.append(message.copy(time=waited, skip_checks=True))
        waited = 0
    if notes < LEAST_NOTES:
        return None
    return mido.MidiFile(ticks_per_beat=song.ticks_per_beat, tracks=[kept])


def render(output: Path, songs: Path = SONGS, rate: int = 16000) -> None:
    """Write `<split>/<song>/{bass,drums}.flac`. Of each six songs, one validates and one tests."""
    if not (paths := sorted(songs.glob("*.mid"))):
        raise UserError(f"{songs}: no MIDI files; run: apt-get install {PACKAGES}")
    number = 0
    for path in track(paths, "Rendering"):
        song = mido.MidiFile(path, clip=True)
        bass = extract(song, "bass")
        drums = extract(song, "drums")
        if bass is None or drums is None:
            continue
        split = {1: "test", 4: "validation"}.get(number % 6, "train")
        number += 1
        files = [output / split / path.stem / f"{source}.flac" for source in ("bass", "drums")]
        if not all(file.exists() for file in files):
            stems = [render_midi(part, "fluid", rate) for part in (bass, drums)]
            both = torch.nn.utils.rnn.pad_sequence(stems, batch_first=True)
            write_stems(files, [0.05 * both[:, None] / both.sum(0).std()], rate)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("output", type=Path)
    parser.add_argument("--songs", type=Path, default=SONGS, help="folder of General MIDI files")
    parser.add_argument("--rate", type=int, default=16000, help="in Hz")
    render(**vars(parser.parse_args()))
