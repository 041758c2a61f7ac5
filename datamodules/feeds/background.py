"""Background sound beside the solos."""

from collections.abc import Sequence

import numpy as np
import torch
from numpy.random import Generator

from datamodules.base import Feed
from datamodules.batches.crops import Bank, TrackBank
from datamodules.batches.examples import Examples
from datamodules.batches.tracks import load_tracks
from datamodules.caching.audio import AudioCache
from datamodules.generated.background import Background
from datamodules.scanning.catalog import Catalog, Item, Stream
from priorsep.audio.discovery import find_audio
from priorsep.data import Batch, FixedItems
from priorsep.errors import UserError
from priorsep.files import as_path
from priorsep.models.contrastive import BackgroundRequest

STORED_FROM = 500  # Examples in an epoch, from which the background is worth keeping in the cache.
MEASURED_CROPS = 64
MEASURED_LENGTH = 2**14
PRESENCE = 0.8  # Probability that a part of a blend sounds.


class UnitLevel:
    """A bank, scaled by the one factor that gives its crops unit RMS on average."""

    def __init__(self, bank: Bank) -> None:
        rng = np.random.default_rng(0)
        crops = [bank.draw(MEASURED_LENGTH, rng)[0] for _ in range(MEASURED_CROPS)]
        self.bank = bank
        self.gain = 1 / (float(np.sqrt(np.mean(np.square(crops)))) + 1e-9)

    def draw(self, length: int, rng: Generator) -> tuple[np.ndarray, str]:
        audio, label = self.bank.draw(length, rng)
        return self.gain * audio, label


class Blend:
    """Sums of one or more of `parts`, or with probability `share` a crop of `alternative`."""

    def __init__(self, parts: Sequence[Bank], alternative: Bank, share: float) -> None:
        self.parts = parts
        self.alternative = alternative
        self.share = share

    def draw(self, length: int, rng: Generator) -> tuple[np.ndarray, str]:
        """Return float32 (layer, length) audio and its parts' labels."""
        if rng.random() < self.share:
            return self.alternative.draw(length, rng)
        present = [part for part in self.parts if rng.random() < PRESENCE]
        present = present or [self.parts[int(rng.integers(len(self.parts)))]]
        crops, labels = zip(*(part.draw(length, rng) for part in present), strict=True)
        return np.sum(crops, 0), " + ".join(labels)


def _added(batch: Batch, bank: Bank, rng: Generator) -> Batch:
    audio = np.concatenate([bank.draw(batch["length"], rng)[0] for _ in batch["id"]])
    return batch | {"background": torch.from_numpy(audio)}


class WithBackground:
    """Adds `background`, (batch, time), to the batches of `examples`."""

    def __init__(self, examples: Examples, bank: Bank) -> None:
        self.examples = examples
        self.bank = bank

    def draw(self, count: int, rng: Generator) -> Batch:
        return _added(self.examples.draw(count, rng), self.bank, rng)


class WithFixedBackground(FixedItems):
    """Adds `background` to test items, the same in every run."""

    def __init__(self, items: FixedItems, bank: Bank) -> None:
        self.items = items
        self.bank = bank

    def __len__(self) -> int:
        return len(self.items)

    def names(self) -> list[str]:
        return self.items.names()

    def __getitem__(self, index: int) -> Batch:
        batch = self.items[index]
        return _added(batch, self.bank, np.random.default_rng(batch["seed"]))


class BackgroundFeed(Feed):
    """Adds `background` to every batch. Each of its parts has about unit RMS, and is augmented."""

    content: BackgroundRequest

    def bank(self, split: str) -> Bank:
        """Return the split's background."""
        data = self.data
        long_run = split == "train" and data.steps_per_epoch * data.batch_size >= STORED_FROM
        folder = data.cache_dir if long_run else None
        voices = Background(split, data.sample_rate, folder, self.content.edition)
        if not self.content.against:
            return data.augmented(split, voices)
        real = [data.augmented(split, self._real(split, name)) for name in self.content.against]
        return Blend(real, data.augmented(split, voices), self.content.generated_share)

    def _real(self, split: str, name: str) -> Bank:
        """Return another source of the data, or else a folder, at about unit RMS."""
        data = self.data
        if name in data.available_sources():
            return UnitLevel(data.banks(split, [name])[0])
        if not (root := as_path(name)).is_dir():
            raise UserError(
                f"network.against names {name}, which is neither a folder nor one of the "
                f"data's sources ({', '.join(data.available_sources())})"
            )
        items = [
            Item(path.relative_to(root).as_posix(), "train", {name: (Stream(path),)})
            for path in find_audio(root)
        ]
        catalog = Catalog(root, "sounds", "audio files at any depth", items=items, has_splits=False)
        catalog = data.divided(catalog.checked(), f"against {name}", first_in_time=True)
        items = [item for item in catalog.items if item.split == split]
        cache = AudioCache(data.cache_dir, data.sample_rate)
        bank = TrackBank(load_tracks([cache], items, [name]), level_db=0)
        if not bank:
            raise UserError(
                f"{catalog.root}: the {split} split has no sounding, readable audio; "
                f"expected {catalog.advice}"
            )
        return UnitLevel(bank)

    def examples(self, split: str, length: int) -> Examples:
        return WithBackground(super().examples(split, length), self.bank(split))

    def test_set(self) -> FixedItems:
        return WithFixedBackground(super().test_set(), self.bank(self.data.test_split))
