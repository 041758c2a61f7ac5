"""The DataModule of recorded audio: from a catalog, through the cache, to crops."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, Literal

import numpy as np

from datamodules.base import SourceData
from datamodules.batches.crops import Bank, TrackBank
from datamodules.batches.examples import Excerpts, FixedBatches, Mixtures
from datamodules.batches.tracks import Track, load_tracks, sounding_chunks
from datamodules.caching.audio import FRAME, AudioCache, check_outside
from datamodules.scanning.catalog import Catalog, Item
from datamodules.scanning.splitting import describe
from priorsep.data import Batch, FixedItems
from priorsep.errors import UserError, check_range
from priorsep.report.tables import some_of

log = logging.getLogger("priorsep")
BORROWED = 0.1  # The part of each training recording that validates, if there are too few.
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
        submix: Test on the sum of `sources`, even where an item has a mixture of its own.
        loop: Repeat a recording that is shorter than a crop. Default: continue it with another.
        left_channel: Take the left channel of stereo files, where mono is needed.
        both_microphones: Where a take was recorded twice, as in VCTK 0.92, use both files.
    """

    def __init__(
        self,
        root: str | None = None,
        aligned: bool = False,
        level_db: float | None = None,
        test_split: Literal["test", "validation"] = "test",
        test_chunks: int | None = None,
        submix: bool = False,
        loop: bool = False,
        left_channel: bool = False,
        both_microphones: bool = False,
        **kwargs: Any,
    ) -> None:
        super().__init__(test_split=test_split, **kwargs)
        self.root = root
        self.aligned = aligned
        self.level_db = level_db
        check_range(1, 2**31, test_chunks=test_chunks)
        self.test_chunks = test_chunks
        self.submix = submix
        self.loop = loop
        self.both_microphones = both_microphones
        self.left_channel = left_channel
        self._banks: dict[tuple[str, bool, tuple[str, ...]], TrackBank] = {}

    def scan(self) -> Catalog:
        """Find the corpus's files."""
        raise NotImplementedError

    @cached_property
    def catalog(self) -> Catalog:
        """The corpus's files."""
        return self.divided(self.scan())

    def _forget_split(self) -> None:
        vars(self).pop("catalog", None)
        self._banks.clear()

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

    def _is_mixed(self, item: Item, sources: Sequence[str]) -> bool:
        """Tell whether a test scores the item's own mixture, and not the sum of `sources`."""
        return bool(item.mixture) and not self.submix

    def _serves(self, item: Item, sources: Sequence[str], split: str) -> bool:
        """Two stems make a mixture. One is enough to score a mixture that is given."""
        is_given = split == "test" and self._is_mixed(item, sources)
        return len(item.stems.keys() & sources) >= (1 if is_given else min(2, len(sources)))

    def items(self, split: str, sources: Sequence[str]) -> list[Item]:
        """Return the split's items that have the source, or at least two of several.

        If there are too few to hold one out for validation, the end of each stands in.
        """
        everything = self.catalog_for(split).items
        found = [item for item in everything if self._serves(item, sources, split)]
        if split == "test" or any(item.split == "validation" for item in found):
            return [item for item in found if item.split == split]
        if split == "validation":
            log.info("No validation item has %s: using the end of each training item", sources[0])
        span = (0, 1 - BORROWED) if split == "train" else (1 - BORROWED, 1)
        return [replace(item, span=span) for item in found if item.split == "train"]

    def _unused(self, splits: Sequence[str], sources: Sequence[str]) -> list[str]:
        """Name the aligned items in `splits`, and their stems, that give nothing to `sources`."""
        catalog = self.catalog_for(splits[0])
        groups = (
            [[name] for name in sources] if "train" in splits and not self.aligned else [sources]
        )
        unused = []
        for item in catalog.items:
            if not catalog.aligned or item.split not in splits:
                continue
            if not any(self._serves(item, group, item.split) for group in groups):
                unused.append(f"{item.name} (it has only {' and '.join(item.stems)})")
            elif len(sources) > 1:
                unused += map(str, catalog.left_over(item, sources))
        return list(dict.fromkeys(unused))

    def _describe(self, stage: str) -> None:
        splits = ["train", "validation"] if stage == "fit" else [self.test_split]
        sources = self.training_sources if stage == "fit" else self.sources
        catalog = self.catalog_for(splits[0])
        self._say(describe(catalog, [x for x in catalog.items if x.stems.keys() & sources]))
        if skipped := [f"{path} ({reason})" for path, reason in catalog.skipped.items()]:
            self._say(f"Skipped {some_of(skipped)}", logging.WARNING)
        if unused := self._unused(splits, sources):
            self._say(f"Not used for {', '.join(sources)}: {some_of(unused)}", logging.WARNING)

    def _caches(self, split: str, stereo: bool, alike: bool, centred: bool) -> list[AudioCache]:
        """Return one for each channel. With `alike`, all files become mono in the same way."""
        check_outside(self.cache_dir, self.catalog_for(split).root)
        mono = AudioCache(self.cache_dir, self.sample_rate, "mean" if alike else "axis", centred)
        if stereo:
            return [replace(mono, channel=side) for side in (0, 1)]
        return [replace(mono, channel=0) if self.left_channel else mono]

    def tracks(
        self, split: str, items: Sequence[Item], sources: Sequence[str], stereo: bool = False
    ) -> list[Track]:
        """Decode the items to draw crops from, and name and skip those that cannot be read.

        If each has a mixture of just these `sources`, those are a last layer. In stereo they are
        not, since a source may be moved.
        """
        catalog = self.catalog_for(split)
        several = len(sources) > 1
        are_whole = all(item.mixture and not catalog.left_over(item, sources) for item in items)
        if stereo or not (several and are_whole):
            items = [replace(item, mixture=()) for item in items]
        return load_tracks(self._caches(split, stereo, several, centred=True), items, sources)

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

    def _bank(self, split: str, sources: Sequence[str], stereo: bool) -> TrackBank:
        if (key := (split, stereo, tuple(sources))) not in self._banks:
            tracks = self.tracks(split, self.items(split, sources), sources, stereo)
            self._banks[key] = TrackBank(tracks, self.level_db, self.loop)
            if silent := self._banks[key].silent():
                self._say(f"No sound of {' or '.join(sources)} in {some_of(silent)}")
        return self._sounding(self._banks[key], split, sources)

    def _banks_of(self, split: str, sources: Sequence[str], stereo: bool) -> list[Bank]:
        if self.aligned and split != "test":
            return [self._bank(split, sources, stereo)]
        split = self.test_split if split == "test" else split
        return [self._bank(split, [name], stereo) for name in sources]

    def banks(self, split: str, sources: Sequence[str]) -> list[Bank]:
        return self._banks_of(split, sources, stereo=False)

    def _channel_banks(self, split: str, sources: Sequence[str]) -> list[Bank]:
        if self.channels == 1:
            return self.banks(split, sources)
        return self._banks_of(split, sources, stereo=True)

    def _small_bank(self, sources: Sequence[str], samples: int) -> TrackBank:
        """Decode training items, in a fixed random order, until they hold `samples` of sound."""
        items = [replace(item, mixture=()) for item in self.items("train", sources)]
        decoded: dict[int, list[Track]] = {}
        for index in np.random.default_rng(0).permutation(len(items)).tolist():
            if samples > 0:
                decoded[index] = self.tracks("train", [items[index]], sources)
                samples -= sum(FRAME * int((t.loudness() > 0).sum()) for t in decoded[index])
        tracks = [track for index in sorted(decoded) for track in decoded[index]]
        return self._sounding(TrackBank(tracks, self.level_db, self.loop), "train", sources)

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
            return self.mixed_solos("test", sources, self.test_length, self.test_items)
        items = [
            item if self._is_mixed(item, sources) else replace(item, mixture=())
            for item in self.items(split, sources)
        ]
        # A separator removes the offset itself, and is scored on the files as they are.
        centred = self.trainer is not None and not self._reads_in_blocks
        caches = self._caches(split, self.channels == 2, alike=True, centred=centred)
        tracks = load_tracks(caches, items, sources)
        if not tracks:
            raise self.empty(split, f"readable item with {', '.join(sources)}")
        if self.test_chunks:
            tracks = self._chunks(tracks, self.test_chunks)
        in_blocks = self._reads_in_blocks and bool(self.trainer and self.trainer.testing)
        return Excerpts(
            tracks, len(sources), self.test_length, self.test_items, self.channels, in_blocks
        )
