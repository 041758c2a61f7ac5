"""A test item's audio, read in blocks whether its batch holds it or only knows where it is."""

from collections.abc import Iterator

import torch
from torch import Tensor

from priorsep.data import Batch


class ItemAudio:
    """The one item in `batch`, which has `length` samples."""

    def __init__(self, batch: Batch) -> None:
        self.batch = batch
        self.length = batch["length"] if "read" in batch else batch["mixture"].shape[-1]

    def blocks(self, size: int) -> Iterator[tuple[Tensor, Tensor]]:
        """Yield the (channel, time) mixture and the (source, channel, time) references."""
        for start in range(0, self.length, size):
            if "read" in self.batch:
                part = self.batch["read"](start, min(size, self.length - start))
                span = slice(None)
            else:
                part = self.batch
                span = slice(start, start + size)
            mixture = torch.atleast_2d(part["mixture"][0, ..., span]).float().cpu()
            sources = part["sources"][0, ..., span].reshape(-1, *mixture.shape).float().cpu()
            yield mixture, part["weights"].float().cpu()[:, None, None] * sources

    def mixture(self, size: int) -> Iterator[Tensor]:
        """Yield the mixture alone."""
        return (mixture for mixture, _ in self.blocks(size))
