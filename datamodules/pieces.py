"""Annotated piano pieces, on which a note finder trains."""

from collections import Counter
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from datamodules.base import SourceData
from datamodules.batches.examples import Examples
from datamodules.caching.audio import check_outside
from datamodules.maps_notes import MapsNotesData
from datamodules.scanning.catalog import Stream, existing_root
from datamodules.scanning.copies import originals
from datamodules.scanning.splitting import IN_TIME, merged
from priorsep.audio.discovery import find_audio
from priorsep.audio.reading import read_audio
from priorsep.data import FixedItems
from priorsep.errors import UserError
from priorsep.models.dds import NoteDictionary
from priorsep.networks.onset_classifier import FRAME_RATE
from priorsep.runtime.progress import track
from priorsep.runtime.seeding import derive_seed
from priorsep.solvers.kl_search import KlNmf
from priorsep.transcription.notes import Note, read_notes
from priorsep.transcription.training import (
    RiseBatch,
    RiseRequest,
    labelled_looks,
    labelled_rises,
    template_nmf,
)
from priorsep.transcription.transcriber import Transcriber

_ADVICE = "audio files, each with a MAPS-style .txt of the same name"
_VALIDATION_SHARE = 0.05
_TRAINED_PART = 0.8  # Of the notes of a piece that is the only one.
_LEAD_SECONDS = 0.1  # Before the first note that validates.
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

    A twentieth of the pieces, and at least one of several, is held out for validation. A lone
    piece gives its end.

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

    @cached_property
    def _pieces(self) -> dict[Path, str]:
        """Each piece's split, or `IN_TIME` if there is only one."""
        root = existing_root(self.root, _ADVICE)
        check_outside(self.cache_dir, root)
        paths = sorted(find_audio(root), key=lambda path: derive_seed(path.name))
        if not paths:
            raise UserError(f"{root}: no audio in this folder; expected {_ADVICE}")
        runs = self._stored_splits()
        known = merged(run.get("", {}) for run in runs if run)
        copies = {} if None in runs else originals(map(Stream, paths), self.cache_dir)
        first = {path: copies.get(Stream(path), Stream(path)) for path in paths}
        distinct = list(dict.fromkeys(first.values()))
        names = {path: path.relative_to(root).as_posix() for path in paths}
        splits = {first[path]: known[name] for path, name in names.items() if name in known}
        if not splits:
            held_out = distinct[: max(1, round(_VALIDATION_SHARE * len(distinct)))]
            splits = dict.fromkeys(held_out, "validation" if len(distinct) > 1 else IN_TIME)
        pieces = {
            path: known.get(names[path]) or splits.get(first[path], "train") for path in paths
        }
        self._split[""] = known | {names[path]: split for path, split in pieces.items()}
        return pieces

    def _forget_split(self) -> None:
        vars(self).pop("_pieces", None)
        self._rises.clear()

    def _describe(self, stage: str) -> None:
        counts = Counter(self._pieces.values())
        whole = f"whole pieces: {counts['train']} train, {counts['validation']} validation"
        self._say(f"Split of {self.root}: {'one piece, cut in time' if counts[IN_TIME] else whole}")

    def _read(self, path: Path, split: str) -> tuple[Tensor, int, list[Note]]:
        """Return a piece's (channel, time) audio for `split`, its rate and its notes."""
        notes = read_notes(path.with_suffix(".txt"))
        audio, rate = read_audio(path)
        if self._pieces[path] != IN_TIME:
            return audio, rate, notes
        onsets = sorted(note.onset for note in notes) or [0.0]
        cut = max(0, round((onsets[int(_TRAINED_PART * len(onsets))] - _LEAD_SECONDS) * rate))
        start, stop = (0, cut) if split == "train" else (cut, audio.shape[1])
        moved = [
            note._replace(onset=note.onset - start / rate, offset=note.offset - start / rate)
            for note in notes
            if start <= note.onset * rate < stop
        ]
        return audio[:, start:stop], rate, moved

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
        paths = [path for path, own in self._pieces.items() if own in (split, IN_TIME)]
        for path in track(paths, "Decomposing"):
            audio, rate, notes = self._read(path, split)
            evidence = transcriber.evidence(audio, rate)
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
