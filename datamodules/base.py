"""What all DataModules share: source selection, loaders, sharding and the resume position."""

import json
import logging
import os
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from types import NoneType
from typing import Any, Literal

from lightning.pytorch import LightningDataModule, LightningModule
from torch.utils.data import DataLoader, Dataset, Sampler

from datamodules.batches.augmentation import Augmentation, AugmentedBank
from datamodules.batches.crops import Bank
from datamodules.batches.examples import Examples, FixedBatches, Mixtures, TrainingBatches
from datamodules.batches.loader import (
    FirstPieces,
    InOrder,
    RepeatingLoader,
    ShieldedLoader,
    shield_worker,
)
from datamodules.batches.mixture_effects import TreatedMixtures
from datamodules.batches.stereo import BothSides, PlacedBank
from datamodules.caching.audio import cache_folder
from datamodules.scanning.catalog import Catalog
from datamodules.scanning.splitting import Choices, divide, first_choices, merged
from priorsep import storage
from priorsep.data import Batch, DataRequest, FixedItems
from priorsep.errors import UserError, check_choice, check_range
from priorsep.hub import is_on_hub
from priorsep.runtime.batch_split import BatchSplit
from priorsep.runtime.threads import cores_for_each
from priorsep.settings import refuse_unused_arguments

log = logging.getLogger("priorsep")
DEFAULT_TEST_ITEMS = 32
MOST_WORKERS = 16
STEREO_AUGMENTATIONS = ("place", "width", "doubling", "downmix", "apart")
#: A run's choices for each folder that it divided. None stands for a run that did not store them.
_RunSplit = dict[str, Choices] | None


def _split_in(state: dict[str, Any]) -> _RunSplit:
    return json.loads(state["split"]) if "split" in state else None


class Epoch(Sampler[int]):
    """The next `steps_per_epoch` positions of the training stream, from wherever it stands."""

    def __init__(self, data: "SourceData") -> None:
        self.data = data

    def __len__(self) -> int:
        return self.data.steps_per_epoch

    def __iter__(self) -> Iterator[int]:
        return iter(range(self.data.position, self.data.position + len(self)))


class Feed:
    """Turns a DataModule's audio into what a `DataRequest` asks its batches to hold."""

    def __init__(self, data: "SourceData", content: object = None) -> None:
        self.data = data
        self.content = content

    def examples(self, split: str, length: int) -> Examples:
        """Return the training or the validation examples, of `length` samples."""
        return self.data.examples(split, length)

    def test_set(self) -> FixedItems:
        """Return the test items."""
        return self.data.test_set()


#: The feed for each type of `DataRequest.content`. `datamodules.feeds` adds the others.
FEEDS: dict[type, type[Feed]] = {NoneType: Feed}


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
        num_workers: Loader processes on each device. Default: to train on a GPU, one for each of
            the job's other cores, up to 16; otherwise none.
        cache_dir: For decoded audio and tokens. Default: $PRIORSEP_CACHE or ~/.cache/priorsep.
        test_split: The split that `test` scores. Choose a solver's settings on `validation`.
        channels: 2 gives stereo, to train a remix encoder or to test a separation. Mono audio is
            then on both channels.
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
        num_workers: int | None = None,
        cache_dir: str | None = None,
        test_split: Literal["test", "validation"] = "test",
        channels: int = 1,
    ) -> None:
        super().__init__()
        check_range(1000, 768_000, sample_rate=sample_rate)
        check_range(1, 2**31, crop_length=crop_length, batch_size=batch_size, pieces=pieces)
        check_range(1, 2**31, steps_per_epoch=steps_per_epoch, validation_items=validation_items)
        check_range(1, 2**31, test_items=test_items, test_length=test_length)
        check_range(0, 2**10, num_workers=num_workers)
        check_range(1, 2, channels=channels)
        check_choice("test_split", test_split, ("test", "validation"))
        self.source = source
        self.chosen_sources = sources
        self.sample_rate = sample_rate
        self.crop_length = crop_length
        self.batch_size = batch_size
        self.pieces = pieces
        self.steps_per_epoch = steps_per_epoch
        self.validation_items = validation_items
        self.test_items = test_items
        self.test_length = test_length
        self.test_split = test_split
        self.channels = channels
        self.augmentation = augmentation
        self.num_workers = num_workers or 0
        self._chooses_workers = num_workers is None
        self.cache_dir = cache_folder(cache_dir)
        self.seed = int(os.environ.get("PL_GLOBAL_SEED", 0))
        self._seeded = "PL_GLOBAL_SEED" in os.environ
        #: Training batches consumed so far.
        self.position = 0
        #: Set where `batch_size` has been lowered to one rank's part of a total batch.
        self.batch_split: BatchSplit | None = None
        self._split: dict[str, Choices] = {}
        self._restored_split: list[_RunSplit] = []

    def available_sources(self) -> Sequence[str]:
        """Return every source that can be asked for."""
        raise NotImplementedError

    def default_sources(self) -> Sequence[str]:
        """Return the sources to use when none are named."""
        return self.available_sources()

    def banks(self, split: str, sources: Sequence[str]) -> list[Bank]:
        """Return banks whose layers, joined, are `sources`."""
        raise NotImplementedError

    def _channel_banks(self, split: str, sources: Sequence[str]) -> list[Bank]:
        """Return banks whose layers, joined, are each source's `channels` in turn."""
        banks = self.banks(split, sources)
        return banks if self.channels == 1 else [BothSides(bank) for bank in banks]

    def weights(self, sources: Sequence[str]) -> list[float]:
        """Return the sources' weights in a mixture."""
        return [1.0] * len(sources)

    @property
    def _module(self) -> LightningModule | None:
        return self.trainer.lightning_module if self.trainer else None

    @property
    def request(self) -> DataRequest:
        """What the trainer's module asks for."""
        return getattr(self._module, "data_request", DataRequest())

    def _stored_splits(self) -> list[_RunSplit]:
        """Return the split of the run that is restored, or else those of the models' runs."""
        if self._restored_split:
            return self._restored_split
        local = [name for name in self.request.models if not is_on_hub(name)]
        files = filter(zipfile.is_zipfile, map(storage.find_model, local))
        states = [storage.read_checkpoint(file).get(type(self).__qualname__) for file in files]
        splits = [_split_in(state) for state in states if state]
        # Without names, nothing shows that the model which starts a new run knew this folder.
        is_new_run = bool(splits and self.trainer and self.trainer.state.fn == "fit")
        return [split for split in splits if split is not None or not is_new_run]

    def divided(self, catalog: Catalog, name: str = "", first_in_time: bool = False) -> Catalog:
        """Give a catalog the splits that it lacks. Checkpoints keep them, under `name`.

        With `first_in_time`, runs that stored no split had cut each of its recordings in time.
        """
        known = merged(
            first_choices(catalog, first_in_time) if run is None else run.get(name, {})
            for run in self._stored_splits()
        )
        catalog, self._split[name] = divide(catalog, self.cache_dir, known)
        return catalog

    def _forget_split(self) -> None:
        """Drop all that was derived from a split, since a checkpoint has brought another."""

    def _say(self, line: str, level: int = logging.INFO) -> None:
        if self.trainer is None or self.trainer.is_global_zero:
            log.log(level, "%s", line)

    def _describe(self, stage: str) -> None:
        """Say how the data of `fit` or `test` are split, and name what goes unused."""

    def selection(self) -> tuple[str | None, Sequence[str]]:
        """Return `source` and the chosen `sources`, after the request has had its say."""
        asked = self.request.sources
        if len(asked) > 1:
            return None, asked
        return asked[0] if asked else self.source, self.chosen_sources or ()

    @property
    def sources(self) -> list[str]:
        """The sources of a test item, in order."""
        source, chosen = self.selection()
        names = list(chosen or self.default_sources())
        if source is not None and source not in names:
            names.append(source)
        for name in names:
            check_choice("source", name, self.available_sources())
        return names

    @property
    def training_sources(self) -> list[str]:
        """The sources of a training or validation example, in order."""
        source, _ = self.selection()
        if source is None:
            return self.sources
        check_choice("source", source, self.available_sources())
        return [source]

    def augmented(self, split: str, bank: Bank) -> Bank:
        """Return `bank` with the augmentation, if `split` is the training split."""
        if split != "train" or self.augmentation == Augmentation():
            return bank
        if self.channels == 1:
            stereo = {name: getattr(self.augmentation, name) for name in STEREO_AUGMENTATIONS}
            refuse_unused_arguments(Augmentation, "while data.channels is 1", **stereo)
        elif self.augmentation.places_sources:
            bank = PlacedBank(bank, self.augmentation, self.sample_rate)
        return AugmentedBank(bank, self.augmentation, self.sample_rate, self.channels)

    def examples(self, split: str, length: int | None = None, augment: bool = True) -> Examples:
        """Return the random examples of the training or the validation split."""
        sources = self.training_sources
        banks = self._channel_banks(split, sources)
        if augment:
            banks = [self.augmented(split, bank) for bank in banks]
        mixtures = Mixtures(banks, length or self.crop_length, self.weights(sources), self.channels)
        return self._for_training(mixtures) if augment and split == "train" else mixtures

    def _for_training(self, examples: Examples) -> Examples:
        """Add what happens to whole training examples."""
        if self.augmentation.treats_mixtures:
            return TreatedMixtures(examples, self.augmentation, self.sample_rate)
        return examples

    def _feed(self) -> Feed:
        content = self.request.content
        return FEEDS[type(content)](self, content)

    def training_sample(self, count: int, length: int | None = None, augment: bool = True) -> Batch:
        """Return training examples that are the same in every run and on every rank."""
        return FixedBatches(self.examples("train", length, augment), "sample", count, count)[0]

    def baseline_sample(self, count: int, length: int) -> Batch:
        """Return fixed mono examples without augmentation, for a baseline to learn from."""
        batch = self.training_sample(count, length, augment=False)
        if self.channels == 1:
            return batch
        return batch | {"sources": batch["sources"].mean(2), "mixture": batch["mixture"].mean(1)}

    def _require_mono(self, what: str) -> None:
        if self.channels != 1:
            raise UserError(f"data.channels is {self.channels}, but {what} is mono; set it to 1")

    def mixed_solos(
        self, split: str, sources: Sequence[str], length: int | None, count: int | None
    ) -> FixedItems:
        """Return items that add a crop of each source. The split's name seeds the crops."""
        for name in sources:
            check_choice("source", name, self.available_sources())
        banks = self._channel_banks(split, sources)
        length = length or 8 * self.sample_rate
        mixtures = Mixtures(banks, length, self.weights(sources), self.channels)
        return FixedBatches(mixtures, split, count or DEFAULT_TEST_ITEMS)

    def test_set(self) -> FixedItems:
        """Return the items of `test_split`, one a batch."""
        return self.mixed_solos(self.test_split, self.sources, self.test_length, self.test_items)

    @property
    def _reads_in_blocks(self) -> bool:
        return bool(getattr(self._module, "reads_in_blocks", False))

    def setup(self, stage: str) -> None:
        if stage in ("fit", "validate"):
            if self._module is not None and not getattr(self._module, "trains_in_stereo", False):
                self._require_mono("this model's training")
        elif self.trainer and not self._reads_in_blocks:
            self._require_mono("every test but that of a separation")

    def _loader(self, batches: Dataset[Batch], order: Iterable[int]) -> DataLoader[Batch]:
        on_gpu = self.trainer is not None and self.trainer.strategy.root_device.type == "cuda"
        if self.trainer and self._chooses_workers:
            spare = min(MOST_WORKERS, cores_for_each(self.trainer.num_devices) - 1)
            self.num_workers = spare if on_gpu and self.trainer.state.fn == "fit" else 0
        kind = RepeatingLoader if isinstance(order, FirstPieces) else ShieldedLoader
        return kind(
            batches,
            None,
            sampler=order,
            num_workers=self.num_workers,
            persistent_workers=self.num_workers > 0,
            pin_memory=on_gpu,
            worker_init_fn=shield_worker,
        )

    def _sharded(self, batches: FixedItems) -> DataLoader[Batch]:
        """Deal whole batches to the ranks. Repeats even the counts out; modules drop them by id."""
        rank = self.trainer.global_rank if self.trainer else 0
        ranks = self.trainer.world_size if self.trainer else 1
        padded = len(batches) + -len(batches) % ranks
        return self._loader(
            batches, InOrder([i % len(batches) for i in range(rank, padded, ranks)])
        )

    def train_dataloader(self) -> DataLoader[Batch]:
        self._describe("fit")
        rank = self.trainer.global_rank if self.trainer else 0
        examples = self._feed().examples("train", self.crop_length * self.pieces)
        batches = TrainingBatches(examples, self.batch_size, self.seed, rank, self.pieces)
        order: Sampler[int] = Epoch(self)
        if self.trainer and self.trainer.overfit_batches:  # type: ignore[attr-defined]
            order = InOrder(range(self.steps_per_epoch))
        return self._loader(batches, FirstPieces(order, self.pieces) if self.pieces > 1 else order)

    def val_dataloader(self) -> DataLoader[Batch]:
        examples = self._feed().examples("validation", self.crop_length)
        size = self.batch_split.size if self.batch_split else self.batch_size
        return self._sharded(FixedBatches(examples, "validation", self.validation_items, size))

    def test_dataloader(self) -> DataLoader[Batch]:
        self._describe("test")
        return self._sharded(self._feed().test_set())

    def predict_dataloader(self) -> DataLoader[Batch]:
        return self.test_dataloader()

    def on_after_batch_transfer(self, batch: Batch, dataloader_idx: int) -> Batch:
        if "position" in batch:
            self.position = batch["position"] + 1
        return batch

    def state_dict(self) -> dict[str, Any]:
        return {"position": self.position, "seed": self.seed, "split": json.dumps(self._split)}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self.position = state_dict["position"]
        split = _split_in(state_dict)
        self._restored_split = [split]
        if split != self._split:
            self._split = dict(split or {})
            self._forget_split()
        if not self._seeded:  # A seed that was asked for counts, also on a resume.
            self.seed = state_dict["seed"]
