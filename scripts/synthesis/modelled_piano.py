"""Pianos that do not exist: sums of decaying partials, with each instrument's build drawn anew.

A separator trained on three sampled pianos knows those three. These fill the space between.
"""

from collections.abc import Sequence
from functools import cache

import numpy as np
import torch
from scipy import signal

from priorsep.transcription.notes import Note

LONGEST = 5.0  # Seconds that a string is followed.
PARTIALS = 36


class ModelledPiano:
    """Stiff strings in slightly detuned pairs, a hammer's thump and an uneven soundboard."""

    def __init__(self, rng: np.random.Generator) -> None:
        self.seed = int(rng.integers(2**31))
        self.tuning = rng.normal(0, 0.15)
        self.stiffness, self.damping = np.exp(rng.normal([np.log(3e-4), 0], [0.5, 0.35]))
        self.strike, self.brightness = rng.uniform([1 / 10, 500], [1 / 7, 1500])
        self.detuning, self.thump, self.release = rng.uniform([2e-4, 0.03, 8], [1.5e-3, 0.3, 25])
        self.board = rng.normal(0, 4.5, 300)  # In dB, from 20 Hz to 20 kHz.
        self.cutoff = rng.uniform(50, 160)  # In Hz. A small soundboard radiates no bass.
        self.tone = cache(self._tone)

    def _tone(self, pitch: int, force: int, sample_rate: int) -> torch.Tensor:
        """Return (time,) for a MIDI pitch and one of three forces."""
        rng = np.random.default_rng([self.seed, pitch])
        fundamental = 440 * 2 ** ((pitch - 69 + self.tuning + rng.normal(0, 0.03)) / 12)
        order = np.arange(1, PARTIALS + 1)
        stiffness = self.stiffness * 2 ** (max(pitch - 60, -18) / 9)
        hertz = fundamental * order * np.sqrt(1 + stiffness * order**2)
        order = order[hertz < 0.48 * sample_rate]
        hertz = hertz[hertz < 0.48 * sample_rate]
        board = np.interp(np.log(hertz), np.log(np.geomspace(20, 2e4, 300)), self.board)
        corner = self.brightness * 1.5 ** (force - 1) * (fundamental / 260) ** 0.4
        gain = (0.1 + np.abs(np.sin(np.pi * order * self.strike))) * 10 ** (board / 20)
        gain /= order**0.6 * (1 + (hertz / corner) ** 2) * (1 + (self.cutoff / hertz) ** 3)
        decay = self.damping * (0.3 + (hertz / 700) ** 0.9 + fundamental / 500)
        decay *= np.exp(rng.normal(0, 0.3, len(order)))
        time = torch.arange(int(LONGEST * sample_rate)) / sample_rate
        sound = torch.zeros_like(time)
        for share, speed in ((1.0, 2.2), (0.35, 0.5)):  # The prompt sound and the aftersound.
            tuned = hertz * (1 + rng.normal(0, self.detuning, len(order)) / 2)
            columns = torch.tensor(np.stack([tuned, speed * decay, rng.uniform(0, 7, len(order))]))
            frequency, rate, phase = columns.float()[..., None]
            waves = (2 * np.pi * frequency * time + phase).sin() * (-rate * time).clamp(-30).exp()
            sound += share * torch.tensor(gain).float() @ waves
        sound /= sound[: sample_rate // 5].std()
        low_pass = signal.butter(2, min(0.6 * corner, 0.4 * sample_rate), fs=sample_rate)
        knock = torch.tensor(signal.lfilter(*low_pass, rng.standard_normal(len(time)))).float()
        sound += self.thump * 2 ** (pitch / 30 - 1) * knock / knock.std() * (-25 * time).exp()
        return sound * (time / 0.004).clamp(max=1) * (LONGEST - time).clamp(max=1)

    def __call__(self, notes: Sequence[Note], sample_rate: int) -> torch.Tensor:
        """Play notes into a (time,) waveform."""
        out = torch.zeros(round((max(note.offset for note in notes) + 0.7) * sample_rate))
        for note in notes:
            held = note.offset - note.onset
            sound = self.tone(note.pitch, min(2, note.velocity // 40), sample_rate)
            sound = sound[: int((held + 0.6) * sample_rate)]
            after = (torch.arange(len(sound)) / sample_rate - held).clamp(min=0)
            start = int(note.onset * sample_rate)
            loudness = 0.05 * (note.velocity / 100) ** 1.7
            out[start : start + len(sound)] += loudness * sound * (-self.release * after).exp()
        return out
