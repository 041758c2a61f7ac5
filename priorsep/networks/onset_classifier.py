"""A small network that tells a struck key from the other rises of its activation.

Most false rises come from another key's partials or hammer. So it looks at the keys that share
partials with this one, and at the spectrogram on and between this key's partials. It is the same
for all keys, and knows only roughly how high the key is.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import torch
from torch import Tensor, nn

from priorsep.transcription.onsets import Onsets, find_rises, loudness

FRAME_RATE = 50
LEAST_RISE = 0.03
INTERVALS = (0, -36, -31, -28, -24, -19, -12, -7, -5, -2, -1, 1, 2, 5, 7, 12, 19, 24)  # Semitones.
PARTIALS = (0.5, 0.944, 1, 1.059, 1.5, 2, 2.5, 3, 4, 5, 6, 7)  # Multiples of the fundamental.
SHORT_PARTIALS = (1, 1.5, 2, 3, 4, 5, 7, 10)
LAGS = (-14, -8, -5, -3, -2, -1, 0, 1, 2, 3, 5, 8, 14, 30)  # Frames.
REGISTERS = 8
INPUTS = (len(INTERVALS) + len(PARTIALS) + len(SHORT_PARTIALS) + 3) * len(LAGS) + REGISTERS + 2
BATCH = 2048


class Spectrogram(NamedTuple):
    """(bin, frame) `magnitudes` whose first bin, and each next, is `spacing` Hz higher."""

    magnitudes: Tensor
    spacing: float


class Evidence(NamedTuple):
    """A recording at `FRAME_RATE`: (note, frame) `activations` of MIDI `pitches`, and spectrograms
    with a `long` and a `short` window.
    """

    activations: Tensor
    pitches: Sequence[int]
    long: Spectrogram
    short: Spectrogram


def _patches(values: Tensor, rows: Tensor, frames: Tensor) -> Tensor:
    """Read (row, frame) values at (onset, R) rows around (onset,) frames; zeros lie outside."""
    rows = rows[:, :, None]
    frames = frames[:, None, None] + frames.new_tensor(LAGS)
    inside = (rows >= 0) & (rows < len(values)) & (frames >= 0) & (frames < values.shape[1])
    return values[rows.clamp(0, len(values) - 1), frames.clamp(0, values.shape[1] - 1)] * inside


def _at_partials(spectrogram: Spectrogram, hertz: Tensor, frames: Tensor) -> Tensor:
    """Return patches at (onset, R) frequencies, or just above, where stiff strings have them."""
    magnitudes, spacing = spectrogram
    rows = [(stretch * hertz / spacing).round().long() - 1 for stretch in (1.0, 1.005, 1.01)]
    return torch.stack([_patches(magnitudes, row, frames) for row in rows]).amax(0)


class Describer:
    """Gives the network's inputs at any keys and frames of one recording, whatever its level."""

    def __init__(self, evidence: Evidence) -> None:
        activations = evidence.activations
        self.spectrograms = (evidence.long, evidence.short)
        self.pitches = torch.tensor(evidence.pitches, device=activations.device)
        self.keyboard = activations.new_zeros(128, activations.shape[1])
        self.keyboard[self.pitches] = activations
        self.loud, self.nearby = loudness(activations, FRAME_RATE)
        magnitudes = [each.magnitudes for each in self.spectrograms]
        self.levels = [self.nearby, *(loudness(each, FRAME_RATE)[1] for each in magnitudes)]
        self.sums = [each.sum(0, keepdim=True) / 8 for each in (activations, *magnitudes)]

    def __call__(self, rows: Tensor, frames: Tensor, strengths: Tensor) -> Tensor:
        """Map three (onset,), as in `Onsets`, to (onset, INPUTS)."""
        pitch = self.pitches[rows][:, None]
        keys = _patches(self.keyboard, pitch + pitch.new_tensor(INTERVALS), frames)
        groups = [keys]
        for each, partials in zip(self.spectrograms, (PARTIALS, SHORT_PARTIALS), strict=True):
            hertz = 440 * 2 ** ((pitch - 69) / 12) * keys.new_tensor(partials)
            groups.append(_at_partials(each, hertz, frames))
        parts = []
        for group, total, level in zip(groups, self.sums, self.levels, strict=True):
            patches = torch.cat([group, _patches(total, 0 * pitch, frames)], 1).flatten(1)
            parts.append((patches / level[frames, None]).pow(0.5 if group is keys else 0.35))
        height = (pitch - 21) / 87 * (REGISTERS - 1)
        register = (1 - (height - torch.arange(REGISTERS, device=height.device)).abs()).relu()
        scalars = torch.stack([strengths.sqrt(), self.nearby[frames] / self.loud], 1)
        return torch.cat([*parts, register, scalars], 1)


def describe(evidence: Evidence, rises: Onsets) -> Iterator[Tensor]:
    """Yield the network's (onset, INPUTS) inputs in batches. They do not depend on the level."""
    describer = Describer(evidence)
    for first in range(0, len(rises.rows), BATCH):
        batch = slice(first, first + BATCH)
        yield describer(rises.rows[batch], rises.frames[batch], rises.strengths[batch])


def perceptron(inputs: int, width: int, outputs: int) -> nn.Sequential:
    return nn.Sequential(
        nn.BatchNorm1d(inputs, eps=1e-3, affine=False),
        nn.Linear(inputs, width),
        nn.ReLU(),
        nn.Dropout(0.2),
        nn.Linear(width, width),
        nn.ReLU(),
        nn.Linear(width, outputs),
    )


class OnsetClassifier(nn.Module):
    """Maps (onset, INPUTS) to (onset, 3): the logit of a struck key, the frames by which it was
    struck later than the rise says, and its velocity as (v − 64)/32.
    """

    def __init__(self, width: int) -> None:
        super().__init__()
        self.layers = perceptron(INPUTS, width, 3)

    def forward(self, inputs: Tensor) -> Tensor:
        return self.layers(inputs)

    def onsets(self, evidence: Evidence) -> Onsets:
        """Return the activations' rises, each with its probability as its strength."""
        rises = find_rises(evidence.activations, FRAME_RATE, LEAST_RISE)
        if not len(rises.rows):
            return rises
        outputs = torch.cat([self(inputs) for inputs in describe(evidence, rises)])
        logit, delay, velocity = outputs.float().T
        return rises._replace(
            seconds=rises.seconds + delay / FRAME_RATE,
            strengths=logit.sigmoid(),
            velocities=(64 + 32 * velocity).clamp(1, 127),
        )
