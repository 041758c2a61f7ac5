"""Telling whether an exported model's bytes are those that were written."""

import hashlib
import json
from collections.abc import Mapping

import torch
from torch import Tensor

from priorsep.models.base import SourceModel

#: Zeros in a row that training does not leave among other values: a disk block of float32.
LONG_RUN = 1024


def checksum(header: Mapping[str, object], state: Mapping[str, Tensor]) -> str:
    """Return the SHA-256 of a header and of contiguous CPU tensors, with their names and shapes."""
    digest = hashlib.sha256(json.dumps(header, sort_keys=True).encode())
    for key, value in sorted(state.items()):
        digest.update(f"{key} {value.dtype} {list(value.shape)}".encode())
        digest.update(value.reshape(-1).view(torch.uint8).numpy().tobytes())
    return digest.hexdigest()


def _has_a_hole(values: Tensor) -> bool:
    """Tell whether a flat tensor has one long run of zeros, and hardly any zero outside it."""
    zeros = len(values) - int(values.count_nonzero())
    if not LONG_RUN <= zeros < len(values):
        return False
    edges = torch.cat([torch.tensor([-1]), values.nonzero()[:, 0], torch.tensor([len(values)])])
    longest = int(edges.diff().max()) - 1
    return longest >= LONG_RUN and zeros - longest <= (len(values) - longest) // 100


def blank_tensor(state: Mapping[str, Tensor], untrained: SourceModel) -> str | None:
    """Return the name of a tensor that zeros have overwritten, for a file without a checksum.

    Layers that start at zero may have stayed there, so only those that start elsewhere in the
    `untrained` model count when they are all zero.
    """
    if not state["level"].all():
        return "level"
    for key, start in untrained.named_parameters():
        values = state[key].flatten()
        if _has_a_hole(values) or (start.numel() > 1 and start.all() and not values.any()):
            return key
    return None
