"""What the classifiers of a note finder train on, and the onsets' loss."""

import dataclasses
from collections.abc import Iterable, Sequence

import torch
from torch import Tensor
from torch.nn import functional

from priorsep.data import Batch
from priorsep.models.dds import NoteDictionary
from priorsep.networks.onset_classifier import FRAME_RATE, LEAST_RISE, Evidence, describe
from priorsep.networks.release_classifier import HeldDescriber, strikes_of
from priorsep.solvers.kl_search import KlNmf, KlSearch
from priorsep.transcription.notes import Note
from priorsep.transcription.onsets import find_rises

REACH = 0.07  # Seconds. A note belongs to the nearest rise of its key within this.
REGRESSION_WEIGHT = 0.3
AFTERWARDS = 0.3  # Seconds for which a note is still looked at after its release.
SPARSENESS = 5  # One frame of a note in so many is looked at.
TEMPLATES = 4  # Of NMF, for each note. One mean frame scores less, and so do twelve single frames.


@dataclasses.dataclass(frozen=True)
class RiseRequest:
    """Asks for batches of the rises in this dictionary's activations, in place of audio."""

    dictionary: NoteDictionary


class RiseBatch(Batch, total=False):
    """(batch, INPUTS) `inputs` and (batch, 3) `targets`; see `OnsetClassifier`.

    A `ReleaseClassifier` adds (batch, HELD_INPUTS) `looks` and (batch,) `held`, which is 0 or 1.
    """

    inputs: Tensor
    targets: Tensor
    looks: Tensor
    held: Tensor


def labelled_rises(evidence: Evidence, notes: Sequence[Note]) -> tuple[Tensor, Tensor]:
    """Return float16 (rise, INPUTS) inputs and (rise, 3) targets for one annotated recording."""
    rises = find_rises(evidence.activations, FRAME_RATE, LEAST_RISE)
    pitches = torch.tensor(evidence.pitches)[rises.rows]
    targets = torch.zeros(len(rises.rows), 3)
    for note in notes:
        delays = (note.onset - rises.seconds).masked_fill(pitches != note.pitch, torch.inf)
        nearest = delays.abs().argmin()
        if delays[nearest].abs() < REACH:
            delay = FRAME_RATE * float(delays[nearest])
            targets[nearest] = torch.tensor([1, delay, (note.velocity - 64) / 32])
    return torch.cat(list(describe(evidence, rises))).half(), targets


def labelled_looks(evidence: Evidence, notes: Sequence[Note]) -> tuple[Tensor, Tensor]:
    """Return float16 (look, HELD_INPUTS) inputs, and (look,): whether the note is still held."""
    notes = sorted(note for note in notes if note.pitch in evidence.pitches)
    strikes = strikes_of(notes, evidence)
    offsets = FRAME_RATE * torch.tensor([note.offset for note in notes])
    stops = strikes.limits.minimum((offsets + FRAME_RATE * AFTERWARDS).long())
    looks = [
        (index, frame)
        for index, (start, stop) in enumerate(zip(strikes.starts, stops, strict=True))
        for frame in range(start + 1 + index % SPARSENESS, stop, SPARSENESS)
    ]
    indices, frames = torch.tensor(looks, dtype=torch.long).view(-1, 2).T
    inputs = HeldDescriber(evidence, strikes)(indices, frames)
    return inputs.half(), (frames < offsets[indices]).float()


def onset_loss(outputs: Tensor, targets: Tensor) -> Tensor:
    """Map two (batch, 3) to (batch,): cross-entropy, plus true onsets' time and velocity errors."""
    struck = targets[:, 0]
    errors = (outputs[:, 1:] - targets[:, 1:]).abs().sum(1)
    entropy = functional.binary_cross_entropy_with_logits(outputs[:, 0], struck, reduction="none")
    return entropy + REGRESSION_WEIGHT * struck * errors


def with_new_classifier(model: NoteDictionary, width: int, releases: int) -> NoteDictionary:
    """Return a copy of the dictionary with untrained classifiers of these widths."""
    settings = dataclasses.replace(model.settings, classifier=width, releases=releases)
    joined = NoteDictionary(model.sources, model.sample_rate, settings)
    new = ("classifier.", "releases.")
    kept = {key: value for key, value in model.state_dict().items() if not key.startswith(new)}
    joined.load_state_dict(joined.state_dict() | kept)
    return joined


def template_nmf(model: NoteDictionary, notes: Iterable[Tensor]) -> KlNmf:
    """Return the NMF baseline for each note's (frame, window) audio, grouped by loudness."""
    templates = []
    for windows in notes:
        frames = model.frame_features(windows.to(model.level.device))
        groups = frames[frames.mean(1).argsort()].tensor_split(TEMPLATES)
        templates += [group.mean(0) for group in groups]
    labels = torch.arange(len(templates), device=model.level.device) // TEMPLATES
    return KlNmf(model, torch.stack(templates), labels, KlSearch())
