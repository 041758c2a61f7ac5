"""Datasets whose elements are whole batches, each a function of its number alone.

Nothing depends on a random state, on the workers or on earlier batches, which is what lets a run
resume exactly.
"""

from collections.abc import Sequence
from functools import partial
from typing import Protocol

import numpy as np
import torch
from torch.utils.data import Dataset

from datamodules.batches.crops import Bank
from datamodules.batches.tracks import Track
from priorsep.data import LONG_ITEM, Batch, FixedItems
from priorsep.runtime.seeding import derive_seed


class Examples(Protocol):
    """Makes a batch from a random generator."""

    def draw(self, count: int, rng: np.random.Generator) -> Batch:
        """Return `count` examples."""


def _batch(names: list[str], audio: np.ndarray, weights: Sequence[float]) -> Batch:
    """Pack (batch, layer, …, time). A layer beyond the sources is the corpus's own mixture."""
    layers = torch.from_numpy(audio)
    factors = torch.tensor(weights)
    sources = layers[:, : len(weights)]
    own = layers.shape[1] > len(weights)
    along_sources = factors.reshape(-1, *[1] * (layers.ndim - 2))
    mixture = layers[:, -1] if own else (along_sources * sources).sum(1)
    return Batch(
        id=names, length=audio.shape[-1], sources=sources, mixture=mixture, weights=factors
    )


class Mixtures:
    """Sums of one crop from each bank: unpaired solos, or one bank of aligned stems.

    With several `channels`, each source has that many successive layers.
    """

    def __init__(
        self, banks: Sequence[Bank], length: int, weights: Sequence[float], channels: int = 1
    ) -> None:
        self.shape = (length,) if channels == 1 else (channels, length)
        self.banks = banks
        self.length = length
        self.weights = weights

    def draw(self, count: int, rng: np.random.Generator) -> Batch:
        names = []
        audio = list[np.ndarray]()
        for _ in range(count):
            crops, labels = zip(*(bank.draw(self.length, rng) for bank in self.banks), strict=True)
            names.append(" + ".join(labels))
            audio += crops
        return _batch(names, np.concatenate(audio).reshape(count, -1, *self.shape), self.weights)


class SomeSummed:
    """Replaces the `members` among the sources by one crop of `bank`, in a `share` of the examples.

    Each member gets an equal part of the crop, and together they have the power of as many solos.
    """

    def __init__(
        self, examples: Examples, bank: Bank, members: Sequence[bool], share: float
    ) -> None:
        self.examples = examples
        self.bank = bank
        self.members = torch.tensor(members)
        self.share = share

    def draw(self, count: int, rng: np.random.Generator) -> Batch:
        batch = self.examples.draw(count, rng)
        sources = batch["sources"]
        chosen = rng.random(count) < self.share
        for row in np.flatnonzero(chosen).tolist():
            audio, label = self.bank.draw(batch["length"], rng)
            part = torch.from_numpy(audio).view(sources.shape[2:]) / self.members.sum().sqrt()
            sources[row, self.members] = part
            batch["mixture"][row] = torch.tensordot(batch["weights"], sources[row], 1)
            batch["id"][row] += f" with {label} as a sum"
        return batch | {"summed": torch.from_numpy(chosen)[:, None] & self.members}


class TrainingBatches(Dataset[Batch]):
    """The endless training stream of one rank.

    With `pieces` above one, that many successive batches hold the same examples and seed, and
    `piece` counts through them: a recurrent model trains on one part at a time.
    """

    def __init__(
        self, examples: Examples, size: int, seed: int, rank: int, pieces: int = 1
    ) -> None:
        self.examples = examples
        self.size = size
        self.key = (seed, rank)
        self.pieces = pieces

    def __getitem__(self, position: int) -> Batch:
        number, piece = divmod(position, self.pieces)
        seed = derive_seed("train", *self.key, number)
        batch = self.examples.draw(self.size, np.random.default_rng(seed))
        return batch | {"seed": seed, "position": position, "piece": piece, "pieces": self.pieces}


class FixedBatches(FixedItems):
    """`count` numbered examples that are the same in every run, whatever its seed."""

    def __init__(self, examples: Examples, split: str, count: int, size: int = 1) -> None:
        self.examples = examples
        self.split = split
        self.count = count
        self.size = size

    def __len__(self) -> int:
        return -(-self.count // self.size)

    def names(self) -> list[str]:
        return self._names(0, self.count)

    def _names(self, start: int, stop: int) -> list[str]:
        return [f"{number:04d}" for number in range(start, min(stop, self.count))]

    def __getitem__(self, index: int) -> Batch:
        if index >= len(self):
            raise IndexError(index)
        names = self._names(index * self.size, (index + 1) * self.size)
        seed = derive_seed(self.split, index)
        batch = self.examples.draw(len(names), np.random.default_rng(seed))
        return batch | {"id": names, "seed": seed}


class Excerpts(FixedItems):
    """Aligned tracks, one a batch: whole, or in consecutive pieces of `length` samples.

    A last piece under half that length is dropped, unless it is the only one. With `count`,
    that many pieces are taken at even distances. With several `channels`, a track has that many
    successive layers for each source. With `in_blocks`, a long piece is read only on demand.
    """

    def __init__(
        self,
        tracks: Sequence[Track],
        sources: int,
        length: int | None,
        count: int | None,
        channels: int = 1,
        in_blocks: bool = False,
    ) -> None:
        self.channels = channels
        self.in_blocks = in_blocks
        self.weights = [1.0] * sources
        self.pieces: list[tuple[str, Track, int, int]] = []
        for track in tracks:
            size = length or track.stop - track.start
            starts = range(track.start, max(track.start + 1, track.stop - size // 2), size)
            for number, start in enumerate(starts):
                name = f"{track.name}-{number:03d}" if len(starts) > 1 else track.name
                self.pieces.append((name, track, start, min(size, track.stop - start)))
        if count is not None and count < len(self.pieces):
            self.pieces = [self.pieces[i * len(self.pieces) // count] for i in range(count)]

    def __len__(self) -> int:
        return len(self.pieces)

    def names(self) -> list[str]:
        return [piece[0] for piece in self.pieces]

    def _read(self, index: int, offset: int, length: int) -> Batch:
        name, track, start, _ = self.pieces[index]
        audio = track.read(start + offset, length)
        if self.channels > 1:
            audio = audio.reshape(-1, self.channels, length)
        return _batch([name], audio[None], self.weights)

    def __getitem__(self, index: int) -> Batch:
        name, track, _, length = self.pieces[index]
        if self.in_blocks and length > LONG_ITEM:
            batch = Batch(id=[name], length=length, read=partial(self._read, index))
        else:
            batch = self._read(index, 0, length)
        if (whole := track.whole or track.name) != name:
            batch["track"] = whole
        is_given = len(track.layers) > len(self.weights) * self.channels
        return batch | {"seed": derive_seed("test", name), "given_mixture": is_given}
