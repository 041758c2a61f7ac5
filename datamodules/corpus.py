"""The DataModule of recorded audio: from a catalog, through the cache, to crops."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, Literal

from datamodules.base import SourceData
from datamodules.batches.crops import Bank, Track, TrackBank
from datamodules.batches.examples import Excerpts
from datamodules.caching.audio import AudioCache, Recording
from datamodules.scanning.catalog import Catalog, Item
from priorsep.audio.reading import AudioError
from priorsep.data import FixedItems
from priorsep.errors import UserError

log = logging.getLogger("priorsep")
BORROWED = 0.1  # Share of each training recording that stands in for a missing validation split.


class CorpusData(SourceData):
    """Audio files, decoded once to mono at `sample_rate`.

    Args:
        root: The corpus as it was unpacked, or its parent.
        aligned: Train on stems that were played together, not on unpaired crops.
        level_db: Scale each solo recording to this RMS in dBFS. Default: leave it.
        test_split: The split that `test` scores. Choose a solver's settings on `validation`.
    """

    def __init__(
        self,
        root: str | None = None,
        aligned: bool = False,
        level_db: float | None = None,
        test_split: Literal["test", "validation"] = "test",
        **kwargs: Any,
    ) -> None:
        super().__init__(**kwargs)
        self.root, self.aligned, self.level_db = root, aligned, level_db
        self.test_split = test_split
        self._banks: dict[tuple[str, ...], TrackBank] = {}

    def scan(self) -> Catalog:
        """Find the corpus's files."""
        raise NotImplementedError

    @cached_property
    def catalog(self) -> Catalog:
        """The corpus's files."""
        return self.scan()

    def catalog_for(self, split: str) -> Catalog:
        """Return the catalog that holds `split`."""
        return self.catalog

    @property
    def tested_root(self) -> str:
        """The folder that the test items come from."""
        return str(self.catalog_for(self.test_split).root.resolve())

    def available_sources(self) -> Sequence[str]:
        return self.catalog.sources

    def default_sources(self) -> Sequence[str]:
        usual = [name for name in self.catalog.default_sources if name in self.catalog.sources]
        return usual or self.available_sources()

    def items(self, split: str, sources: Sequence[str]) -> list[Item]:
        """Return the split's items that have the source, or at least two of several.

        If a partial copy has no validation item, the end of each training item stands in.
        """
        everything = self.catalog_for(split).items
        least = min(2, len(sources))
        found = [item for item in everything if len(item.stems.keys() & sources) >= least]
        if split == "test" or any(item.split == "validation" for item in found):
            return [item for item in found if item.split == split]
        if split == "validation":
            log.info("No validation item has %s: using the end of each training item", sources[0])
        span = (0, 1 - BORROWED) if split == "train" else (1 - BORROWED, 1)
        return [replace(item, span=span) for item in found if item.split == "train"]

    def tracks(self, split: str, items: Sequence[Item], sources: Sequence[str]) -> list[Track]:
        """Decode the items, and name and skip those that cannot be read.

        If `sources` are all that the corpus's own mixtures hold, those are a last layer.
        """
        catalog = self.catalog_for(split)
        cache = AudioCache(self.cache_dir, self.sample_rate).outside(catalog.root)
        whole = set(sources) == set(catalog.default_sources or catalog.sources)
        mixed = whole and len(sources) > 1 and all(item.mixture for item in items)
        clips = [
            [item.stems.get(name, ()) for name in sources] + [item.mixture] * mixed
            for item in items
        ]
        loaded = cache.load_all(clip for row in clips for clip in row if clip)
        tracks = []
        for item, row in zip(items, clips, strict=True):
            results = [loaded.get(clip) for clip in row]
            if errors := [result for result in results if isinstance(result, AudioError)]:
                log.warning("Skipped %s", errors[0])
                continue
            layers = tuple(result if isinstance(result, Recording) else None for result in results)
            length = max(layer.length for layer in layers if layer)
            start, stop = (round(share * length) for share in item.span)
            if start < stop:
                tracks.append(Track(item.name, layers, start, stop))
        return tracks

    def empty(self, split: str, what: str) -> UserError:
        """Return the error for a split that has no `what`."""
        catalog = self.catalog_for(split)
        return UserError(
            f"{catalog.root}: the {split} split has no {what}; expected {catalog.advice}"
        )

    def _bank(self, split: str, sources: Sequence[str]) -> TrackBank:
        if (key := (split, *sources)) not in self._banks:
            tracks = self.tracks(split, self.items(split, sources), sources)
            self._banks[key] = TrackBank(tracks, self.level_db)
        if not self._banks[key]:
            raise self.empty(split, f"sounding, readable audio of {' with '.join(sources)}")
        return self._banks[key]

    def banks(self, split: str, sources: Sequence[str]) -> list[Bank]:
        if self.aligned and split != "test":
            return [self._bank(split, sources)]
        split = self.test_split if split == "test" else split
        return [self._bank(split, [name]) for name in sources]

    def test_set(self) -> FixedItems:
        split = self.test_split
        if not self.catalog_for(split).aligned:
            return super().test_set()
        sources = self.sources
        if not (tracks := self.tracks(split, self.items(split, sources), sources)):
            raise self.empty(split, f"readable item with {', '.join(sources)}")
        return Excerpts(tracks, len(sources), self.test_length, self.test_items)
