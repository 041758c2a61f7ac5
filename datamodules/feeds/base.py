"""The feed of plain audio, which the others extend."""

from collections.abc import Sequence
from pathlib import Path
from typing import Protocol

from datamodules.batches.crops import Bank
from datamodules.batches.examples import Examples
from datamodules.scanning.catalog import Catalog
from priorsep.data import FixedItems


class _Audio(Protocol):
    """What a feed reads of its DataModule; `SourceData` describes each member."""

    sample_rate: int
    batch_size: int
    steps_per_epoch: int
    validation_items: int
    cache_dir: Path

    @property
    def test_split(self) -> str: ...

    def available_sources(self) -> Sequence[str]: ...

    def divided(self, catalog: Catalog, name: str, first_in_time: bool) -> Catalog: ...

    def banks(self, split: str, sources: Sequence[str]) -> list[Bank]: ...

    def augmented(self, split: str, bank: Bank) -> Bank: ...

    def examples(self, split: str, length: int | None = None) -> Examples: ...

    def test_set(self) -> FixedItems: ...


class Feed:
    """Turns a DataModule's audio into what a `DataRequest` asks its batches to hold."""

    def __init__(self, data: _Audio, content: object = None) -> None:
        self.data = data
        self.content = content

    def examples(self, split: str, length: int) -> Examples:
        """Return the training or the validation examples, of `length` samples."""
        return self.data.examples(split, length)

    def test_set(self) -> FixedItems:
        """Return the test items."""
        return self.data.test_set()
