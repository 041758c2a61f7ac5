"""Examples in which one recording, such as an instrumental, is the sum of several sources."""

from collections.abc import Sequence

import numpy as np
import torch

from datamodules.batches.crops import Bank
from datamodules.batches.examples import Examples
from priorsep.data import Batch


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
        """Return `count` examples."""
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
