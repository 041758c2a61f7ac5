"""Clipping whole mixtures, as a recorder does that was set too loud."""

import numpy as np
import torch

from datamodules.batches.examples import Examples
from priorsep.data import Batch

CLIPPING_DB = (-15.0, -2.0)  # Where a clipped mixture is cut off, against its peak.


class ClippedMixtures:
    """Examples whose mixtures are sometimes clipped."""

    def __init__(self, examples: Examples, probability: float) -> None:
        self.examples = examples
        self.probability = probability

    def draw(self, count: int, rng: np.random.Generator) -> Batch:
        """Return `count` examples."""
        batch = self.examples.draw(count, rng)
        mixture = batch["mixture"]
        limit_db = rng.uniform(*CLIPPING_DB, count) * (rng.random(count) < self.probability)
        limit = mixture.abs().amax(1) * torch.from_numpy(10 ** (limit_db / 20)).float()
        return batch | {"mixture": mixture.clamp(-limit[:, None], limit[:, None])}
