"""Speech from Common Voice, LibriSpeech, Picovoice's benchmark and the Rhasspy voices.

Noisy recordings are passed over. The rest come in two forms. Cleaned, they teach a model to take
all noise out of a voice. As recorded, they teach a prior that a talker's rumble is no instrument.
"""

import csv
from pathlib import Path

import numpy as np
import torch
from numpy.random import Generator
from scipy import ndimage

from priorsep.dsp.stft import Stft
from scripts.solos.effects import compress, deliver, highpass, lowpass, room
from scripts.solos.sets import Sets
from scripts.solos.sounds import RATE, Sound, gain, load, log_uniform, pick, unit

LEAST_RANGE_DB = 36  # Between a recording's loud and quiet frames.
MOST_A_LANGUAGE = 100
VOICES = ("kerstin", "nathalie", "flemishguy")
MOST_A_VOICE = 200  # More would teach a model these three speakers.
STFT = Stft(1024, 512)


def recordings(sets: Sets) -> dict[Path, str]:
    """Map each recording to its speaker."""
    found = {path: path.stem.split("-")[0] for path in sets.files("librispeech")}
    for table in sets.files("common-voice", "validated.tsv"):
        with table.open(encoding="utf-8", newline="") as file:
            rows = csv.DictReader(file, delimiter="\t", quoting=csv.QUOTE_NONE)
            clips = {table.parent / "clips" / row["path"]: row["client_id"] for row in rows}
        present = [path for path in clips if path.is_file()]
        found |= {path: clips[path] for path in present[:MOST_A_LANGUAGE]}
    found |= dict.fromkeys(sets.files("picovoice"), "unnamed")  # So they stay in one split.
    for voice in VOICES:
        found |= dict.fromkeys(sets.files(f"rhasspy/{voice}")[:MOST_A_VOICE], voice)
    return found


def speech_of(path: Path, cleaned: bool) -> Sound | None:
    """Return a recording without its silent ends and, if `cleaned`, its rumble and steady noise.

    None if it is too noisy.
    """
    recorded = load(path)
    sound = unit(highpass(recorded, 55, 4))
    spectrum = STFT(torch.from_numpy(sound))
    power = torch.view_as_real(spectrum).square().sum(-1).numpy()
    levels = 10 * np.log10(power.sum(0) + 1e-12)
    live = levels > levels.max() - 90  # Digital silence says nothing of the noise.
    quiet, loud = np.percentile(levels[live], [10, 95])
    speaking = np.flatnonzero(levels > loud - 20)
    if loud - quiet < LEAST_RANGE_DB or len(speaking) * STFT.hop < 0.8 * RATE:
        return None
    kept = slice(max(0, speaking[0] - 10) * STFT.hop, (speaking[-1] + 16) * STFT.hop)
    if not cleaned:
        return unit(recorded[kept] - recorded.mean())
    noise = power[:, live & (levels <= quiet + 2)].mean(1, keepdims=True)
    smooth = np.maximum(ndimage.uniform_filter(power, 3), 0)
    mask = smooth / (smooth + 4 * noise + 1e-12)
    return unit(STFT.inverse(spectrum * torch.from_numpy(mask), len(sound)).numpy()[kept])


def with_rumble(sound: Sound, rng: Generator) -> Sound:
    """Sometimes add what a microphone without a low cut hears: the building, and puffs of air."""

    def low_noise() -> Sound:
        noise = lowpass(
            rng.standard_normal(len(sound)), log_uniform(12, 60, rng), pick([2, 4], rng)
        )
        return unit(highpass(noise, log_uniform(2, 15, rng)))

    if rng.random() < 0.3:
        strength = np.maximum(lowpass(np.abs(sound), 15), 0) ** rng.uniform(0.5, 2)
        sound = sound + gain(-28, -10, rng) * unit(lowpass(low_noise() * strength, 80))
    if rng.random() < 0.45:
        sound = sound + gain(-30, -10, rng) * low_noise()
    return unit(sound)


def record(sound: Sound, sets: Sets, rng: Generator) -> Sound:
    """Sometimes give speech a compressor, a room or a narrow band."""
    if rng.random() < 0.15:
        sound = compress(sound, rng)
    if rng.random() < 0.1:
        sound = room(sound, sets, (-22, -8), rng)
    return deliver(sound, 0.35, rng)
