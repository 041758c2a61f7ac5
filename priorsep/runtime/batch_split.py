"""Dividing one device's optimiser step among several devices."""

import math
from dataclasses import dataclass

from priorsep.errors import UserError


@dataclass(frozen=True)
class BatchSplit:
    """How several devices take the step that one device takes in accumulated batches.

    Attributes:
        size: Examples in one device's batch.
        groups: So many of its accumulated batches are taken at once, each by a group of devices.
        members: The devices of a group, which divide that batch.
    """

    size: int
    groups: int
    members: int

    def examples(self, rank: int) -> int:
        """Return a rank's batch size. The first ranks of a group take the remainder."""
        return self.size // self.members + (rank % self.members < self.size % self.members)

    def weight(self, rank: int) -> float:
        """Return the factor on a rank's mean loss under which all examples count alike."""
        return self.examples(rank) * self.members / self.size


def split_batch(size: int, accumulated: int, pieces: int, devices: int) -> BatchSplit:
    """Divide a step of `accumulated` batches of `size` examples among `devices`.

    Successive pieces of an example carry a recurrent state, so they are never taken at once.
    """
    independent = accumulated if pieces == 1 else 1

    def among(count: int) -> BatchSplit:
        groups = math.gcd(independent, count)
        return BatchSplit(size, groups, count // groups)

    if among(devices).members <= size:
        return among(devices)
    fewer = next(count for count in range(devices, 0, -1) if among(count).members <= size)
    raise UserError(
        f"split_batch: {devices} devices cannot share a step of {accumulated} × {size} examples; "
        f"use {fewer}, or pass --split_batch false to give each device the whole batch"
    )
