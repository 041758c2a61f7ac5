"""The feed of plain audio, which the others extend."""

from typing import TYPE_CHECKING

from datamodules.batches.examples import Examples
from priorsep.data import FixedItems

if TYPE_CHECKING:
    from datamodules.base import SourceData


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
