"""A test item's audio and its estimates, in blocks."""

from collections.abc import Iterable, Iterator
from typing import IO

import numpy as np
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


class Spool:
    """Writes float32 blocks to the end of `file`, and yields them again at each iteration."""

    def __init__(self, file: IO[bytes], blocks: Iterable[Tensor]) -> None:
        self._file = file
        self._places = []
        for block in blocks:
            self._places.append((file.seek(0, 2), block.shape))
            file.write(block.detach().float().cpu().contiguous().numpy().data)

    def __iter__(self) -> Iterator[Tensor]:
        for position, shape in self._places:
            self._file.seek(position)
            values = np.frombuffer(self._file.read(4 * shape.numel()), np.float32)
            yield torch.from_numpy(values.reshape(shape).copy())
