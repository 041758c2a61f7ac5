"""MAPS for note dictionaries: labelled frames of isolated notes, and chords with piano rolls."""

import logging
import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any, Literal

from datamodules.caching.audio import AudioCache, Recording, check_outside
from datamodules.maps import DISKLAVIER, MapsName, parse_name, scan_maps
from datamodules.notes.annotated import AnnotatedAudio, Passage, mixed_chords
from datamodules.notes.frames import FrameBank, NoteData
from datamodules.scanning.catalog import Catalog, Item
from priorsep.data import FixedItems
from priorsep.errors import UserError, check_range
from priorsep.transcription.notes import Note, note_name, pitch_of, read_notes

log = logging.getLogger("priorsep")
ONE_NOTE_AT_A_TIME = ("NO_", "ST_", "RE_", "LG_")  # The other ISOL styles are trills and scales.
MIXED_CHORDS = 20  # In a validation item that is mixed from isolated notes.
Annotated = tuple[Item, Recording, list[Note]]
#: A name, a recording, and the first and the after-last frame in which a note sounds.
Span = tuple[str, Recording, int, int]


class MapsNotesData(NoteData):
    """Trains on isolated notes (ISOL) and tests on a piano that it was not trained on.

    Its validation split holds chords and pieces of the training pianos. If a partial copy has no
    such chords, they are mixed from the validation split's isolated notes.

    Args:
        root: MAPS as it was unpacked, or its parent.
        test_root: Another copy to test on. Default: `root`.
        test_piano: Neither this nor any Disklavier recording is trained on.
        test_subset: `RAND` makes one item of joined chords for each polyphony and dynamics. `MUS`
            makes one of each piece, up to `test_length`.
        polyphonies: Notes in a chord, from 2 to 7.
        dynamics: Velocity ranges: I32-96, I60-68.
        chords: Most chords in an item. Default: all.
        chord_range: Take chords only from this folder: M36-95, as the paper does, or M21-108.
            Default: from both, if all their notes are sources.
    """

    def __init__(
        self,
        root: str | None = None,
        test_root: str | None = None,
        test_piano: str = "ENSTDkCl",
        test_subset: Literal["RAND", "MUS"] = "RAND",
        polyphonies: list[int] | None = None,
        dynamics: list[str] | None = None,
        chords: int | None = None,
        chord_range: Literal["M36-95", "M21-108"] | None = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(**kwargs)
        self.root = root
        self.test_root = test_root
        self.test_piano = test_piano
        self.test_subset = test_subset
        self.chords = chords
        self.chord_range = chord_range
        self.polyphonies = polyphonies or [2]
        self.dynamics = dynamics or ["I32-96"]
        check_range(1, 2**31, chords=chords)
        if test_subset == "RAND" and self.test_length is not None:
            raise UserError("data.test_length applies to test_subset MUS; set data.chords instead")
        if test_subset == "MUS" and any([polyphonies, dynamics, chords, chord_range]):
            raise UserError(
                "data.polyphonies, dynamics, chords and chord_range apply to test_subset RAND; "
                "set them to null"
            )

    @property
    def tested_root(self) -> str:
        """The folder that the test items come from."""
        return str(self._tested_catalog.root.resolve())

    def _describe(self, stage: str) -> None:
        self._say(
            f"Split by piano: {self.test_piano} tests, and no Disklavier trains; a fifth of the "
            "other pianos' notes validates, by a hash of the names"
        )

    def _is_held_out(self, name: MapsName) -> bool:
        piano = name.piano.lower()
        return piano == self.test_piano.lower() or piano.startswith(DISKLAVIER)

    def _is_tested(self, name: MapsName) -> bool:
        if self.test_split == "test":
            return name.piano.lower() == self.test_piano.lower()
        return not self._is_held_out(name)

    def _load(
        self, catalog: Catalog, wanted: Callable[[MapsName], bool], to_train: bool = False
    ) -> list[Annotated]:
        """Decode the wanted items. Those of a test are only mixed down."""
        items = [item for item in catalog.items if (name := parse_name(item.name)) and wanted(name)]
        check_outside(self.cache_dir, catalog.root)
        cache = AudioCache(
            self.cache_dir, self.sample_rate, "axis" if to_train else "mean", to_train
        )
        recordings = cache.load_all(item.stems["piano"] for item in items)
        found = []
        for item in items:
            recording = recordings[item.stems["piano"]]
            try:
                if isinstance(recording, UserError):
                    raise recording
                if item.notes is None:
                    raise UserError(f"{item.stems['piano'][0].path}: no .txt annotation beside it")
                if notes := read_notes(item.notes):
                    found.append((item, recording, notes))
            except UserError as error:
                log.warning("Skipped %s", error)
        return found

    @cached_property
    def _catalog(self) -> Catalog:
        return scan_maps(self.root)

    @cached_property
    def _tested_catalog(self) -> Catalog:
        if self.test_split == "test":
            return scan_maps(self.test_root) if self.test_root else self._catalog
        items = [item for item in self._catalog.items if item.split == "validation"]
        return replace(self._catalog, items=items)

    @cached_property
    def _spans(self) -> dict[tuple[str, int], list[Span]]:
        def isolated(name: MapsName) -> bool:
            single = name.subset == "ISOL" and name.rest.upper().startswith(ONE_NOTE_AT_A_TIME)
            return single and not self._is_held_out(name)

        spans: dict[tuple[str, int], list[Span]] = {}
        for item, recording, notes in self._load(self._catalog, isolated, to_train=True):
            for note in notes:
                first, stop = (math.ceil(time * self.sample_rate / self.hop) for time in note[:2])
                if first < (stop := min(stop, recording.length // self.hop + 1)):
                    spans.setdefault((item.split, note.pitch), []).append(
                        (item.name, recording, first, stop)
                    )
        for pitch in self.pitches:  # With few files, the hash may leave a note without a split.
            train, validation = (spans.setdefault((s, pitch), []) for s in ("train", "validation"))
            for empty, other in ((train, validation), (validation, train)):
                if not empty and other:
                    name, recording, first, stop = other.pop()
                    if other or stop - first < 2:
                        empty.append((name, recording, first, stop))
                    else:
                        empty.append((name, recording, (first + stop) // 2, stop))
                        other.append((name, recording, first, (first + stop) // 2))
        return spans

    def frame_bank(self, split: str, pitch: int) -> FrameBank:
        if not (spans := self._spans[split, pitch]):
            raise UserError(
                f"{self._catalog.root}: the {split} split has no isolated {note_name(pitch)} "
                f"from a training piano; expected {self._catalog.advice}"
            )
        return FrameBank(spans)

    def _chords(self, catalog: Catalog, polyphony: int, dynamics: str) -> list[Passage]:
        def wanted(name: MapsName) -> bool:
            parts = name.rest.upper().split("_")
            chosen = name.subset == "RAND" and {f"P{polyphony}", dynamics.upper()} <= set(parts)
            chosen = chosen and (self.chord_range is None or self.chord_range in parts)
            return chosen and self._is_tested(name)

        passages: list[Passage] = [
            (recording, notes, min(n.onset for n in notes), max(n.offset for n in notes))
            for _, recording, notes in self._load(catalog, wanted)
            if all(note.pitch in self.pitches for note in notes)
        ]
        if passages or self.test_split == "test":
            return passages[: self.chords]
        log.info("No validation chord is P%d %s: mixing isolated notes", polyphony, dynamics)
        takes = {
            pitch: [
                (recording, first * self.hop, stop * self.hop)
                for _, recording, first, stop in self._spans["validation", pitch]
            ]
            for pitch in map(pitch_of, self.sources)
        }
        return mixed_chords(takes, polyphony, self.chords or MIXED_CHORDS, self.sample_rate)

    def test_set(self) -> FixedItems:
        catalog = self._tested_catalog
        items: dict[str, list[Passage]] = {}
        if self.test_subset == "MUS":
            for item, recording, notes in self._load(
                catalog, lambda n: n.subset == "MUS" and self._is_tested(n)
            ):
                length = min(self.test_length or recording.length, recording.length)
                items[item.name] = [(recording, notes, 0, length / self.sample_rate)]
        else:
            for polyphony in self.polyphonies:
                for dynamics in self.dynamics:
                    items[f"P{polyphony} {dynamics}"] = self._chords(catalog, polyphony, dynamics)
        missing = [name for name, passages in items.items() if not passages]
        if missing or not items:
            what = " ".join([self.test_subset, *missing[:1]])
            piano = (
                f"the piano {self.test_piano}" if self.test_split == "test" else "a training piano"
            )
            raise UserError(
                f"{catalog.root}: the {self.test_split} split has no {what} audio of {piano}; "
                f"expected {catalog.advice}"
            )
        kept = dict(list(items.items())[: self.test_items])
        return AnnotatedAudio(kept, [pitch_of(s) for s in self.sources], self.sample_rate, self.hop)
