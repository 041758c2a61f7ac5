"""From a piano recording to notes, and to the sound of chosen notes."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor

from priorsep.notes import Note, find_notes
from priorsep.solvers.dictionary_search import Decomposer


class Transcription(NamedTuple):
    """(note, frame) `activations`, the `notes` found in them, and (chosen, time) `audio`."""

    activations: Tensor
    notes: list[Note]
    audio: Tensor


@torch.no_grad()
def transcribe(
    waveform: Tensor,
    model: Any,
    decomposer: Decomposer,
    threshold: float = 0.2,
    normalise: bool = True,
    pitches: Sequence[int] = (),
    generator: torch.Generator | None = None,
) -> Transcription:
    """Transcribe (time,) audio at the model's rate. Only a chunk is decomposed at a time.

    Args:
        waveform: On the model's device.
        model: A note dictionary.
        decomposer: The method.
        threshold: See `find_notes`.
        normalise: Bring the audio to the training notes' level first; the features depend on it.
        pitches: MIDI pitches whose sound is wanted. Log-magnitudes do not add, so each is the
            recording under a mask: its share of the fitted spectrogram.
        generator: For the first activations.
    """
    centred = waveform - waveform.mean()
    gain = model.level.mean() / centred.square().mean().sqrt().clamp(min=1e-9) if normalise else 1.0
    chosen = [model.pitches.index(pitch) for pitch in pitches]
    result = decomposer(model.features(gain * centred), chosen, generator)
    notes = find_notes(
        result.activations, model.pitches, model.sample_rate / model.stft.hop, threshold
    )
    audio = waveform.new_empty(0, len(waveform))
    if chosen:
        masks = torch.nn.functional.pad(result.parts / result.total.clamp(min=1e-9), (0, 0, 1, 0))
        # One more frame keeps the inverse well conditioned at the end, at this wide hop.
        spectrum = model.stft(torch.nn.functional.pad(waveform, (0, model.stft.hop)))
        masked = torch.cat([masks, masks[..., -1:]], -1) * spectrum
        audio = model.stft.inverse(masked, len(waveform))
    return Transcription(result.activations, notes, audio)
