"""Signals that wait on disk between separating an item and scoring it."""

from collections.abc import Iterable, Iterator
from typing import IO

import numpy as np
import torch
from torch import Tensor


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
