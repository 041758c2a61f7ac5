"""Add an onset classifier to a note dictionary, trained on the dictionary's own activations."""

import argparse
import dataclasses
from collections.abc import Iterable, Sequence
from pathlib import Path

import torch
from nmf_baseline import nmf_of
from torch import Tensor
from torch.nn import functional

from priorsep import Transcriber, UserError, export_model
from priorsep.audio.discovery import find_audio
from priorsep.audio.reading import read_audio
from priorsep.models.dds import NoteDictionary
from priorsep.networks.onset_classifier import (
    FRAME_RATE,
    LEAST_RISE,
    Evidence,
    OnsetClassifier,
    describe,
)
from priorsep.runtime.progress import track
from priorsep.transcription.notes import Note, read_notes
from priorsep.transcription.onsets import find_rises

REACH = 0.07  # Seconds. A note belongs to the nearest rise of its key within this.
BATCH = 256
REGRESSION_WEIGHT = 0.3


def examples(evidence: Evidence, notes: Sequence[Note]) -> tuple[Tensor, Tensor]:
    """Return the inputs of each rise, and its (rise, 3) targets; see `OnsetClassifier`."""
    rises = find_rises(evidence.activations, FRAME_RATE, LEAST_RISE)
    pitches, targets = torch.tensor(evidence.pitches)[rises.rows], torch.zeros(len(rises.rows), 3)
    for note in notes:
        delays = (note.onset - rises.seconds).masked_fill(pitches != note.pitch, torch.inf)
        nearest = delays.abs().argmin()
        if delays[nearest].abs() < REACH:
            delay, velocity = FRAME_RATE * float(delays[nearest]), (note.velocity - 64) / 32
            targets[nearest] = torch.tensor([1, delay, velocity])
    return torch.cat(list(describe(evidence, rises))).half(), targets


def loss(outputs: Tensor, targets: Tensor) -> Tensor:
    """Return the cross-entropy, plus the errors in time and velocity of the true onsets."""
    struck = targets[:, 0]
    errors = (outputs[:, 1:] - targets[:, 1:]).abs().sum(1)
    entropy = functional.binary_cross_entropy_with_logits(outputs[:, 0], struck)
    return entropy + REGRESSION_WEIGHT * (struck * errors).mean()


def train(pieces: Iterable[tuple[Tensor, Tensor]], width: int, steps: int) -> OnsetClassifier:
    """Fit a classifier to the pieces' `examples`."""
    inputs, targets = map(torch.cat, zip(*pieces, strict=True))
    torch.manual_seed(0)
    classifier = OnsetClassifier(width)
    optimizer = torch.optim.AdamW(classifier.parameters(), weight_decay=0.1, fused=True)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimizer, 3e-3, total_steps=steps)
    for _ in track(range(steps), "Training"):
        batch = torch.randint(len(inputs), (BATCH,))
        optimizer.zero_grad()
        loss(classifier(inputs[batch].float()), targets[batch]).backward()
        optimizer.step()
        schedule.step()
    return classifier.eval()


def with_classifier(
    model: NoteDictionary, classifier: OnsetClassifier, width: int
) -> NoteDictionary:
    """Return a copy of the dictionary that holds the classifier."""
    settings = dataclasses.replace(model.settings, classifier=width)
    joined = NoteDictionary(model.sources, model.sample_rate, settings)
    joined.load_state_dict(model.state_dict() | classifier.state_dict(prefix="classifier."))
    return joined.eval()


def main(model: str, pieces: Path, output: Path, width: int, steps: int, nmf: Path | None) -> None:
    """Write the dictionary and its new classifier in float16, unless `output` exists."""
    if output.exists():
        print(f"{output} exists, and is kept")
        return
    transcriber = Transcriber.load(model, method="DDS-KL", device="cpu")
    if nmf is not None:
        transcriber.decomposer = nmf_of(transcriber.model, nmf)
    if transcriber.frame_rate != FRAME_RATE:
        raise UserError(f"{model}: it cannot give {FRAME_RATE} frames a second; widen its window")
    if not (paths := find_audio(pieces)):
        raise UserError(f"{pieces}: no audio files in this folder; check the path")
    described = []
    for path in track(paths, "Decomposing"):
        notes = read_notes(path.with_suffix(".txt"))
        evidence = transcriber.evidence(*read_audio(path))
        if evidence.activations.any():
            described.append(examples(evidence, notes))
    classifier = train(described, width, steps)
    export_model(with_classifier(transcriber.model, classifier, width), output, half=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model", help="a dictionary with mean frames")
    parser.add_argument("pieces", type=Path, help="folder of audio, each with a MAPS-style .txt")
    parser.add_argument("output", type=Path, help="a .safetensors file")
    parser.add_argument("--width", type=int, default=192)
    parser.add_argument("--steps", type=int, default=8000)
    parser.add_argument("--nmf", type=Path, metavar="KEYS", help="train for NMF on these notes")
    try:
        main(**vars(parser.parse_args()))
    except UserError as error:
        raise SystemExit(f"error: {error}") from None
