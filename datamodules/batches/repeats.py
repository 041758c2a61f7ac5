"""Building a batch once, although several successive steps train on its pieces."""

from collections.abc import Iterator
from itertools import islice

from torch.utils.data import Sampler, SequentialSampler

from datamodules.batches.loader import ShieldedLoader
from priorsep.data import Batch


class FirstPieces(SequentialSampler):
    """Those of `order`'s successive positions that need a new batch. Its length is `order`'s."""

    def __init__(self, order: Sampler[int], pieces: int) -> None:
        self.data_source = self.order = order  # type: ignore[assignment]
        self.pieces = pieces

    def __iter__(self) -> Iterator[int]:
        positions = list(self.order)
        return iter(positions[:1] + [later for later in positions[1:] if later % self.pieces == 0])


def _repeated(built: Iterator[Batch]) -> Iterator[Batch]:
    for batch in built:
        for offset, piece in enumerate(range(batch["piece"], batch["pieces"])):
            yield batch | {"position": batch["position"] + offset, "piece": piece}


class RepeatingLoader(ShieldedLoader):
    """Loads the batches of `FirstPieces`, and repeats each for its remaining pieces.

    The repeats share their tensors, so a step must not change them in place.
    """

    def __iter__(self) -> Iterator[Batch]:  # type: ignore[override]
        return islice(_repeated(super().__iter__()), len(self))
