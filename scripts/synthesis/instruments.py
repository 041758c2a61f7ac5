"""Turning notes into audio, with FluidSynth or with a folder of piano samples."""

import re
import shutil
import subprocess
import tempfile
from collections.abc import Callable, Sequence
from functools import cache, partial
from pathlib import Path

import mido
import numpy as np
import torch

from priorsep.audio.reading import read_audio
from priorsep.audio.resampling import resample
from priorsep.errors import UserError
from priorsep.transcription.notes import Note, to_midi

#: Renders notes at a rate in Hz to a (time,) waveform.
Instrument = Callable[[Sequence[Note], int], torch.Tensor]

SOUND_FONTS = {
    "fluid": Path("/usr/share/sounds/sf2/FluidR3_GM.sf2"),
    "musescore": Path("/usr/share/sounds/sf2/MuseScore_General_Full.sf2"),
}
PACKAGES = "fluidsynth fluid-soundfont-gm musescore-general-soundfont-lossless openttd-openmsx"
PITCH_CLASSES = {"C": 0, "Ds": 3, "D#": 3, "Fs": 6, "F#": 6, "A": 9, "B": 11}
#: The file of each MIDI pitch and velocity that was recorded.
Samples = dict[tuple[int, int], Path]


def render_midi(midi: mido.MidiFile, font: str, sample_rate: int) -> torch.Tensor:
    """Render without reverberation or chorus, to mono (time,)."""
    if not shutil.which("fluidsynth") or not SOUND_FONTS[font].exists():
        raise UserError(f"FluidSynth or a sound font is missing; run: apt-get install {PACKAGES}")
    with tempfile.TemporaryDirectory() as folder:
        score = Path(folder, "score.mid")
        sound = Path(folder, "sound.wav")
        midi.save(score)
        # At 44.1 kHz, as FluidSynth aliases at lower rates.
        options = "-niq -R 0 -C 0 -r 44100 -O float -g 0.5 -o synth.dynamic-sample-loading=1 -F"
        command = ["fluidsynth", *options.split(), *map(str, (sound, SOUND_FONTS[font], score))]
        subprocess.run(command, check=True, capture_output=True)
        waveform, rate = read_audio(sound)
    return resample(waveform.mean(0), rate, sample_rate)


def _play_font(font: str, program: int, notes: Sequence[Note], sample_rate: int) -> torch.Tensor:
    return render_midi(to_midi(notes, program), font, sample_rate)


def named_samples(folder: Path) -> Samples:
    """Find files named like `Ds4v7.ogg` (layer 7 of 16) or `D#4vL.flac` (the low one of two)."""
    samples = {}
    for path in sorted(folder.glob("*v*.*")):
        if match := re.fullmatch(r"(C|D[s#]|F[s#]|A|B)(\d)v(\d+|L|H)", path.stem):
            name, octave, layer = match.groups()
            velocity = {"L": 60, "H": 100}.get(layer) or 8 * int(layer)
            samples[12 * (int(octave) + 1) + PITCH_CLASSES[name], velocity] = path
    if not samples:
        raise UserError(f"{folder}: no samples named like A4v7.ogg; give the folder that has them")
    return samples


def sampled_piano(samples: Samples) -> Instrument:
    """Play the nearest sample, shifted to each note's pitch."""

    @cache
    def tone(recorded: int, layer: int, pitch: int, sample_rate: int) -> torch.Tensor:
        waveform, rate = read_audio(samples[recorded, layer])
        speed = round(rate * 2 ** ((pitch - recorded) / 12) / 50) * 50
        return resample(waveform[:, : 8 * rate].mean(0), speed, sample_rate)

    def play(notes: Sequence[Note], sample_rate: int) -> torch.Tensor:
        out = torch.zeros(round((max(note.offset for note in notes) + 0.5) * sample_rate))
        for note in notes:
            distances = [(abs(p - note.pitch), abs(v - note.velocity)) for p, v in samples]
            recorded, layer = min(zip(distances, samples, strict=True))[1]
            held = note.offset - note.onset
            sound = tone(recorded, layer, note.pitch, sample_rate)[
                : int((held + 0.4) * sample_rate)
            ]
            damper = torch.exp(-15 * (torch.arange(len(sound)) / sample_rate - held).clamp(min=0))
            start = int(note.onset * sample_rate)
            out[start : start + len(sound)] += np.sqrt(note.velocity / layer) * sound * damper
        return 0.5 * out

    return play


def pianos(salamander: Path | None) -> dict[str, Instrument]:
    """Return the grand and the bright piano of each sound font, and the sampled piano if given."""
    found: dict[str, Instrument] = {
        f"{font}-{kind}": partial(_play_font, font, program)
        for font in SOUND_FONTS
        for program, kind in enumerate(["grand", "bright"])
    }
    if salamander:
        found["salamander"] = sampled_piano(named_samples(salamander))
    return found
