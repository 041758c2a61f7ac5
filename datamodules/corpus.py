"""The DataModule of recorded audio: from a catalog, through the cache, to crops."""

import logging
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, Literal

import numpy as np

from datamodules.base import SourceData
from datamodules.batches.chunks import sounding_chunks
from datamodules.batches.crops import Bank, Track, TrackBank
from datamodules.batches.examples import Excerpts, FixedBatches, Mixtures
from datamodules.batches.tracks import load_tracks
from datamodules.caching.audio import FRAME, AudioCache
from datamodules.scanning.catalog import Catalog, Item
from priorsep.data import Batch, FixedItems
from priorsep.errors import UserError, check_range

log = logging.getLogger("priorsep")
BORROWED = 0.1  # The part of each training recording that replaces a missing validation split.
BASELINE_POOL = 10  # A baseline's examples are drawn from this many times as much audio.


class CorpusData(SourceData):
    """Audio files, decoded once at `sample_rate`.

    Args:
        root: The corpus as it was unpacked, or its parent.
        aligned: Train on stems that were played together, not on unpaired crops.
        level_db: Scale each recording that crops are drawn from to this RMS in dBFS. Aligned test
            tracks keep their level. Default: scale nothing.
        test_split: The split that `test` scores. Choose a solver's settings on `validation`.
        test_chunks: Test this many chunks of `test_length` from each aligned track, drawn from
            those in which every source sounds. Default: all chunks, whatever sounds.
    """

    def __init__(
        self,
        root: str | None = None,
        aligned: bool = False,
        level_db: float | None = None,
        test_split: Literal["test", "validation"] = "test",
        test_chunks: int | None = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(test_split=test_split, **kwargs)
        self.root = root
        self.aligned = aligned
        self.level_db = level_db
        check_range(1, 2**31, test_chunks=test_chunks)
        self.test_chunks = test_chunks
        self._banks: dict[tuple[str, bool, tuple[str, ...]], TrackBank] = {}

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
        return load_tracks([cache], items, sources, mixed)

    def _stereo_tracks(
        self, split: str, items: Sequence[Item], sources: Sequence[str], own_mixture: bool = True
    ) -> list[Track]:
        """Decode both channels. The corpus's own mixture serves if `sources` hold all its stems."""
        root = self.catalog_for(split).root
        caches = [AudioCache(self.cache_dir, self.sample_rate, c).outside(root) for c in (0, 1)]

        def streams(item: Item, names: Iterable[str]) -> set[object]:
            return {stream for name in names for stream in item.stems.get(name, ())}

        mixed = len(sources) > 1 and all(
            item.mixture and streams(item, sources) == streams(item, item.stems) for item in items
        )
        return load_tracks(caches, items, sources, mixed and own_mixture)

    def empty(self, split: str, what: str) -> UserError:
        """Return the error for a split that has no `what`."""
        catalog = self.catalog_for(split)
        return UserError(
            f"{catalog.root}: the {split} split has no {what}; expected {catalog.advice}"
        )

    def _sounding(self, bank: TrackBank, split: str, sources: Sequence[str]) -> TrackBank:
        if not bank:
            raise self.empty(split, f"sounding, readable audio of {' with '.join(sources)}")
        return bank

    def _bank(self, split: str, sources: Sequence[str], stereo: bool = False) -> TrackBank:
        if (key := (split, stereo, tuple(sources))) not in self._banks:
            items = self.items(split, sources)
            if stereo:  # Once the sources have moved, the corpus's mixture is no longer their sum.
                tracks = self._stereo_tracks(split, items, sources, own_mixture=False)
            else:
                tracks = self.tracks(split, items, sources)
            self._banks[key] = TrackBank(tracks, self.level_db)
        return self._sounding(self._banks[key], split, sources)

    def _banks_of(self, split: str, sources: Sequence[str], stereo: bool) -> list[Bank]:
        if self.aligned and split != "test":
            return [self._bank(split, sources, stereo)]
        split = self.test_split if split == "test" else split
        return [self._bank(split, [name], stereo) for name in sources]

    def banks(self, split: str, sources: Sequence[str]) -> list[Bank]:
        return self._banks_of(split, sources, stereo=False)

    def _stereo(self, split: str, sources: Sequence[str]) -> list[Bank]:
        return self._banks_of(split, sources, stereo=True)

    def _small_bank(self, sources: Sequence[str], samples: int) -> TrackBank:
        """Decode training items, in a fixed random order, until they hold `samples` of sound."""
        items = self.items("train", sources)
        decoded: dict[int, list[Track]] = {}
        for index in np.random.default_rng(0).permutation(len(items)).tolist():
            if samples > 0:
                decoded[index] = self.tracks("train", [items[index]], sources)
                samples -= sum(FRAME * int((t.loudness() > 0).sum()) for t in decoded[index])
        # An item's own mixture is of no use here, and not every item need have one.
        tracks = [
            track._replace(layers=track.layers[: len(sources)])
            for index in sorted(decoded)
            for track in decoded[index]
        ]
        return self._sounding(TrackBank(tracks, self.level_db), "train", sources)

    def baseline_sample(self, count: int, length: int) -> Batch:
        """Draw the examples from a part of the training split, and decode no more than that."""
        sources = self.training_sources
        groups = [sources] if self.aligned else [[name] for name in sources]
        banks = [self._small_bank(group, BASELINE_POOL * count * length) for group in groups]
        mixtures = Mixtures(banks, length, self.weights(sources))
        return FixedBatches(mixtures, "sample", count, count)[0]

    def _chunks(self, tracks: Sequence[Track], count: int) -> list[Track]:
        if self.test_length is None:
            raise UserError("data.test_chunks needs the chunks' length; set data.test_length")
        shape = (len(self.sources), self.channels, self.test_length)
        chunks = [chunk for track in tracks for chunk in sounding_chunks(track, *shape, count)]
        if not chunks:
            raise UserError(
                f"{self.tested_root}: in no chunk of {self.test_length} samples do "
                f"{' and '.join(self.sources)} all sound; lower data.test_length, or set "
                "data.test_chunks to null"
            )
        return chunks

    def test_set(self) -> FixedItems:
        split = self.test_split
        sources = self.sources
        if not self.catalog_for(split).aligned:
            if self.test_chunks:
                raise UserError("data.test_chunks needs aligned stems, not solos; set it to null")
            return self._mixed_solos(self._channel_banks("test", sources), "test")
        items = self.items(split, sources)
        if self.channels == 1:
            tracks = self.tracks(split, items, sources)
        else:
            tracks = self._stereo_tracks(split, items, sources)
        if not tracks:
            raise self.empty(split, f"readable item with {', '.join(sources)}")
        if self.test_chunks:
            tracks = self._chunks(tracks, self.test_chunks)
        in_blocks = self._reads_in_blocks and bool(self.trainer and self.trainer.testing)
        return Excerpts(
            tracks, len(sources), self.test_length, self.test_items, self.channels, in_blocks
        )
