"""Annotated piano pieces, on which a note finder trains."""

import logging
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from datamodules.base import SourceData
from datamodules.batches.examples import Examples
from datamodules.maps_notes import MapsNotesData
from datamodules.scanning.catalog import existing_root
from priorsep.audio.discovery import find_audio
from priorsep.audio.reading import read_audio
from priorsep.data import FixedItems
from priorsep.errors import UserError
from priorsep.models.dds import NoteDictionary
from priorsep.networks.onset_classifier import FRAME_RATE
from priorsep.runtime.progress import track
from priorsep.runtime.seeding import derive_seed
from priorsep.solvers.kl_search import KlNmf
from priorsep.transcription.notes import read_notes
from priorsep.transcription.training import (
    RiseBatch,
    RiseRequest,
    labelled_looks,
    labelled_rises,
    template_nmf,
)
from priorsep.transcription.transcriber import Transcriber

_log = logging.getLogger("priorsep")
_ADVICE = "audio files, each with a MAPS-style .txt of the same name"
_VALIDATION_SHARE = 0.05
_Labelled = tuple[Tensor, Tensor]  # One piece's inputs and targets.


def nmf_of(model: NoteDictionary, notes: str | Path) -> KlNmf:
    """Return NMF with fixed templates from a MAPS folder's isolated notes, on the model's bins."""
    data = MapsNotesData(
        root=str(notes),
        lowest_note=model.sources[0],
        highest_note=model.sources[-1],
        sample_rate=model.sample_rate,
        crop_length=model.stft.window,
    )
    return template_nmf(model, data.all_windows())


class _Rises:
    """Random rises of some pieces, and looks at their notes if there are any."""

    def __init__(self, rises: Sequence[_Labelled], looks: Sequence[_Labelled]) -> None:
        self.inputs, self.targets = map(torch.cat, zip(*rises, strict=True))
        self.looks = [torch.cat(field) for field in zip(*looks, strict=True)]

    def draw(self, count: int, rng: np.random.Generator) -> RiseBatch:
        """Return `count` examples."""
        rows = rng.integers(len(self.inputs), size=count).tolist()
        batch = RiseBatch(
            id=[f"rise {row}" for row in rows],
            length=0,
            inputs=self.inputs[rows].float(),
            targets=self.targets[rows],
        )
        if self.looks:
            inputs, held = self.looks
            rows = rng.integers(len(inputs), size=count).tolist()
            batch["looks"] = inputs[rows].float()
            batch["held"] = held[rows]
        return batch


class PiecesData(SourceData):
    """Annotated pieces, decomposed once with the dictionary whose classifier is being trained.

    A twentieth of the pieces, and at least one of several, is held out for validation.

    Args:
        root: A folder of audio files, each with a MAPS-style .txt of the same name.
        nmf_notes: A MAPS folder. NMF on its isolated notes then replaces the dictionary's search,
            which trains the classifier of the NMF baseline.
        sample_rate: The dictionary's, in Hz.
    """

    def __init__(
        self,
        root: str | None = None,
        nmf_notes: str | None = None,
        sample_rate: int = 16000,
        **kwargs: Any,
    ) -> None:
        super().__init__(sample_rate=sample_rate, **kwargs)
        self.root = root
        self.nmf_notes = nmf_notes
        self._rises: dict[str, _Rises] = {}

    def _dictionary(self) -> NoteDictionary:
        if not isinstance(content := self.request.content, RiseRequest):
            raise UserError("PiecesData only trains note finders; use the recipe dds/note-finder")
        return content.dictionary

    def available_sources(self) -> Sequence[str]:
        return self._dictionary().sources

    def _paths(self, split: str) -> list[Path]:
        root = existing_root(self.root, _ADVICE)
        paths = sorted(find_audio(root), key=lambda path: derive_seed(path.name))
        if not paths:
            raise UserError(f"{root}: no audio in this folder; expected {_ADVICE}")
        if len(paths) == 1:
            if split == "validation":
                _log.warning("Warning: %s has one piece, so validation sees training data", root)
            return paths
        held_out = max(1, round(_VALIDATION_SHARE * len(paths)))
        return paths[held_out:] if split == "train" else paths[:held_out]

    def _decompose(self, split: str) -> _Rises:
        transcriber = Transcriber.load(self._dictionary(), method="DDS-KL", device="cpu")
        if self.nmf_notes is not None:
            transcriber.decomposer = nmf_of(transcriber.model, self.nmf_notes)
        if transcriber.frame_rate != FRAME_RATE:
            raise UserError(
                f"the dictionary cannot give {FRAME_RATE} frames a second; widen its window"
            )
        rises = []
        looks = []
        for path in track(self._paths(split), "Decomposing"):
            notes = read_notes(path.with_suffix(".txt"))
            evidence = transcriber.evidence(*read_audio(path))
            if evidence.activations.any():
                rises.append(labelled_rises(evidence, notes))
                if transcriber.model.releases is not None:
                    looks.append(labelled_looks(evidence, notes))
        if looks and not any(len(held) for _, held in looks):
            raise UserError(f"{self.root}: the {split} split has no notes; add more pieces")
        if not rises:
            raise UserError(f"{self.root}: the {split} split has no sound; add more pieces")
        return _Rises(rises, looks)

    def examples(self, split: str, length: int | None = None, augment: bool = True) -> Examples:
        if split not in self._rises:
            self._rises[split] = self._decompose(split)
        return self._rises[split]

    def test_set(self) -> FixedItems:
        raise UserError("PiecesData has no test split; run validate, or transcribe other pieces")
