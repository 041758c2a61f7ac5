"""What a LightningModule and a DataModule know of each other. Neither imports the other."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol, TypedDict

from torch import Tensor
from torch.utils.data import Dataset

#: Samples, from which a test item is read in blocks: 48 s at 44.1 kHz.
LONG_ITEM = 1 << 21


class Batch(TypedDict, total=False):
    """Examples of one length. Each has `id`, `length` and `seed`, and audio or tokens.

    Attributes:
        id: A text for each example.
        length: In samples.
        track: In a test, what the one example is an excerpt of, if it is one.
        seed: For whatever noise the model draws.
        sources: (batch, source, time), or (batch, source, channel, time) in stereo.
        mixture: (batch, time), or (batch, channel, time) in stereo.
        given_mixture: Whether a test item's mixture is a file of the data set, and not a sum.
        read: In place of sources and mixture, in a long test item for a module that sets
            `reads_in_blocks`. It maps a first sample and a length to the batch of that stretch.
        weights: (source,), with mixture ≈ Σ weight·source.
        summed: (batch, source), if given. Of the sources that it marks, only the sum is known.
        position: In training, the batch's place in the stream.
        piece: In training, how often these examples have come before.
        pieces: In training, how often they come in all.
        tokens: (batch, token) in place of audio, on request.
        background: (batch, time) at about unit RMS, on request.
        roll: (batch, pitch, frame) of annotated audio: which notes sound.
        notes: (batch, note, 4) of annotated audio: onset and offset in seconds, pitch, velocity.
    """

    id: list[str]
    length: int
    track: str
    seed: int
    sources: Tensor
    mixture: Tensor
    given_mixture: bool
    read: Callable[[int, int], "Batch"]
    weights: Tensor
    summed: Tensor
    position: int
    piece: int
    pieces: int
    tokens: Tensor
    background: Tensor
    roll: Tensor
    notes: Tensor


class FixedItems(Dataset[Batch]):
    """Numbered batches that are the same in every run."""

    def __len__(self) -> int:
        raise NotImplementedError

    def names(self) -> list[str]:
        """Return the examples' ids."""
        raise NotImplementedError


@dataclass(frozen=True)
class DataRequest:
    """What a module needs of its data. It sets its `data_request`, and the DataModule reads that.

    Attributes:
        sources: These replace the data's own choice. One name acts like `data.source`, and
            several like `data.sources`. Default: the data's choice.
        content: Settings of what batches hold beside or in place of plain audio. Its type is a key
            of `datamodules.feeds.FEEDS`.
        models: The stored models that it starts from or tests. The data keep their runs' split.
    """

    sources: tuple[str, ...] = ()
    content: object = None
    models: tuple[str, ...] = ()


class Data(Protocol):
    """What a module may read of its DataModule; `datamodules.SourceData` describes each member."""

    @property
    def sample_rate(self) -> int: ...

    @property
    def crop_length(self) -> int: ...

    @property
    def batch_size(self) -> int: ...

    @property
    def seed(self) -> int: ...

    @property
    def source(self) -> str | None: ...

    @property
    def sources(self) -> list[str]: ...

    @property
    def training_sources(self) -> list[str]: ...

    def weights(self, sources: Sequence[str]) -> list[float]: ...

    def training_sample(
        self, count: int, length: int | None = None, augment: bool = True
    ) -> Batch: ...

    def mixed_solos(
        self, split: str, sources: Sequence[str], length: int | None, count: int | None
    ) -> FixedItems: ...

    def test_set(self) -> FixedItems: ...
