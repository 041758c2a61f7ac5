"""What all DataModules share: source selection, loaders, sharding and the resume position."""

import os
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from lightning.pytorch import LightningDataModule
from torch import Tensor
from torch.utils.data import DataLoader, Dataset, Sampler

from datamodules.batches.augmentation import Augmentation, AugmentedBank
from datamodules.batches.crops import Bank
from datamodules.batches.examples import Batch, Examples, FixedBatches, Mixtures, TrainingBatches
from datamodules.caching.audio import cache_folder
from datamodules.caching.tokens import TokenExamples, Tokeniser
from datamodules.generated.background import Background, WithBackground, WithFixedBackground
from priorsep.errors import check_choice, check_range
from priorsep.models.contrastive import BACKGROUND

DEFAULT_TEST_ITEMS = 32
STORED_FROM = 500  # Examples in an epoch, from which the background is worth keeping in the cache.
EXCERPT_CROPS = 4  # Length of an encoded excerpt, so that crops of tokens can start anywhere.


class Epoch(Sampler[int]):
    """The next `steps_per_epoch` positions of the training stream, from wherever it stands."""

    def __init__(self, data: "SourceData") -> None:
        self.data = data

    def __len__(self) -> int:
        return self.data.steps_per_epoch

    def __iter__(self) -> Iterator[int]:
        return iter(range(self.data.position, self.data.position + len(self)))


class SourceData(LightningDataModule):
    """Solo crops to train on, and mixtures with references to test on.

    Args:
        source: Train on this source alone. Default: all of `sources`.
        sources: The sources of the test mixtures. Default: the corpus's usual ones.
        sample_rate: In Hz.
        crop_length: Samples in a training or validation example.
        batch_size: Examples a step on each device.
        steps_per_epoch: Training batches between two validations.
        validation_items: Number of fixed validation examples.
        test_items: Number of test items. Default: all aligned ones, or 32 mixtures of solos.
        test_length: Samples in a test item. Default: whole aligned tracks, or 8 s of solos.
        augmentation: Random changes to the training solos.
        pieces: Make examples this many crops long and repeat each batch as often.
        num_workers: Loader processes on each device.
        cache_dir: For decoded audio and tokens. Default: $PRIORSEP_CACHE or ~/.cache/priorsep.
    """

    def __init__(
        self,
        source: str | None = None,
        sources: list[str] | None = None,
        sample_rate: int = 22050,
        crop_length: int = 16384,
        batch_size: int = 8,
        steps_per_epoch: int = 1000,
        validation_items: int = 64,
        test_items: int | None = None,
        test_length: int | None = None,
        augmentation: Augmentation = Augmentation(),
        pieces: int = 1,
        num_workers: int = 0,
        cache_dir: str | None = None,
    ) -> None:
        super().__init__()
        check_range(1000, 768_000, sample_rate=sample_rate)
        check_range(1, 2**31, crop_length=crop_length, batch_size=batch_size, pieces=pieces)
        check_range(1, 2**31, steps_per_epoch=steps_per_epoch, validation_items=validation_items)
        optional = {"test_items": test_items, "test_length": test_length}
        check_range(
            1, 2**31, **{key: value for key, value in optional.items() if value is not None}
        )
        self.source, self.chosen_sources, self.sample_rate = source, sources, sample_rate
        self.crop_length, self.batch_size, self.pieces = crop_length, batch_size, pieces
        self.steps_per_epoch, self.validation_items = steps_per_epoch, validation_items
        self.test_items, self.test_length = test_items, test_length
        self.augmentation, self.num_workers = augmentation, num_workers
        self.cache_dir = cache_folder(cache_dir)
        self._tokeniser: Tokeniser | None = None
        self._background: int | None = None
        self.seed = int(os.environ.get("PL_GLOBAL_SEED", 0))
        #: Training batches consumed so far.
        self.position = 0

    def available_sources(self) -> Sequence[str]:
        """Return every source that can be asked for."""
        raise NotImplementedError

    def default_sources(self) -> Sequence[str]:
        """Return the sources to use when none are named."""
        return self.available_sources()

    def banks(self, split: str, sources: Sequence[str]) -> list[Bank]:
        """Return banks whose layers, joined, are `sources`."""
        raise NotImplementedError

    def weights(self, sources: Sequence[str]) -> list[float]:
        """Return the sources' weights in a mixture."""
        return [1.0] * len(sources)

    @property
    def sources(self) -> list[str]:
        """The sources of a test item, in order."""
        names = list(self.chosen_sources or self.default_sources())
        if self.source is not None and self.source not in names:
            names.append(self.source)
        for name in names:
            check_choice("source", name, self.available_sources())
        return names

    @property
    def training_sources(self) -> list[str]:
        """The sources of a training or validation example, in order."""
        if self.source is None:
            return self.sources
        check_choice("source", self.source, self.available_sources())
        return [self.source]

    def _augmented(self, split: str, bank: Bank) -> Bank:
        if split != "train" or self.augmentation == Augmentation():
            return bank
        return AugmentedBank(bank, self.augmentation, self.sample_rate)

    def examples(self, split: str, length: int | None = None, augment: bool = True) -> Examples:
        """Return the random examples of the training or the validation split."""
        sources = self.training_sources
        banks = self.banks(split, sources)
        if augment:
            banks = [self._augmented(split, bank) for bank in banks]
        return Mixtures(banks, length or self.crop_length, self.weights(sources))

    def use_tokens(
        self, encode: Callable[[Tensor], Tensor], fingerprint: str, hop: int, seconds: float
    ) -> None:
        """Train and validate on a codec's tokens in place of audio; see `Tokeniser`."""
        self._tokeniser = Tokeniser(encode, fingerprint, hop, seconds)

    def use_background(self, edition: int = BACKGROUND) -> None:
        """Add generated `background` at about unit RMS to every batch, augmented like solos."""
        self._background = edition

    def _served(self, split: str, length: int) -> Examples:
        if self._background:
            long = split == "train" and self.steps_per_epoch * self.batch_size >= STORED_FROM
            folder = self.cache_dir if long else None
            voices = Background(split, self.sample_rate, folder, self._background)
            bank = self._augmented(split, voices)
            return WithBackground(self.examples(split, length), bank)
        if (codec := self._tokeniser) is None:
            return self.examples(split, length)
        size, excerpt = max(1, length // codec.hop), EXCERPT_CROPS * max(length, codec.hop)
        count = round(codec.seconds * self.sample_rate / excerpt)
        count = max(1, count) if split == "train" else self.validation_items
        return TokenExamples(
            self.examples(split, excerpt), split, count, size, codec, self.cache_dir
        )

    def training_sample(self, count: int, length: int | None = None, augment: bool = True) -> Batch:
        """Return training examples that are the same in every run and on every rank."""
        return FixedBatches(self.examples("train", length, augment), "sample", count, count)[0]

    def test_set(self) -> Dataset[Batch]:
        """Return the test items, one a batch."""
        length, sources = self.test_length or 8 * self.sample_rate, self.sources
        mixtures = Mixtures(self.banks("test", sources), length, self.weights(sources))
        return FixedBatches(mixtures, "test", self.test_items or DEFAULT_TEST_ITEMS)

    def _loader(self, batches: Dataset[Batch], order: Any) -> DataLoader[Batch]:
        on_gpu = self.trainer is not None and self.trainer.strategy.root_device.type == "cuda"
        return DataLoader(
            batches, None, sampler=order, num_workers=self.num_workers, pin_memory=on_gpu
        )

    def _sharded(self, batches: Any) -> DataLoader[Batch]:
        """Deal whole batches to the ranks. Repeats even the counts out; modules drop them by id."""
        rank, ranks = (
            (self.trainer.global_rank, self.trainer.world_size) if self.trainer else (0, 1)
        )
        padded = len(batches) + -len(batches) % ranks
        return self._loader(batches, [i % len(batches) for i in range(rank, padded, ranks)])

    def train_dataloader(self) -> DataLoader[Batch]:
        rank = self.trainer.global_rank if self.trainer else 0
        examples = self._served("train", self.crop_length * self.pieces)
        batches = TrainingBatches(examples, self.batch_size, self.seed, rank, self.pieces)
        return self._loader(batches, Epoch(self))

    def val_dataloader(self) -> DataLoader[Batch]:
        examples = self._served("validation", self.crop_length)
        return self._sharded(
            FixedBatches(examples, "validation", self.validation_items, self.batch_size)
        )

    def test_dataloader(self) -> DataLoader[Batch]:
        items = self.test_set()
        if self._background:
            voices = Background("test", self.sample_rate, edition=self._background)
            items = WithFixedBackground(items, voices)
        return self._sharded(items)

    def predict_dataloader(self) -> DataLoader[Batch]:
        return self.test_dataloader()

    def on_after_batch_transfer(self, batch: Batch, dataloader_idx: int) -> Batch:
        if "position" in batch:
            self.position = batch["position"] + 1
        return batch

    def state_dict(self) -> dict[str, Any]:
        return {"position": self.position, "seed": self.seed}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self.position, self.seed = state_dict["position"], state_dict["seed"]
