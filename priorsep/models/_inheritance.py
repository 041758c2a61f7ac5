"""Copying weights between two models whose sources differ in order or in number."""

from collections.abc import Mapping

import torch
from torch import Tensor

from priorsep.errors import UserError


def even_owners(rows: int, sources: int) -> Tensor:
    """Return the (rows,) source of each row of a tensor that holds one source after another."""
    return torch.arange(sources).repeat_interleave(rows // sources)


def check_same_layers(mine: Mapping[str, Tensor], theirs: Mapping[str, Tensor]) -> None:
    """Refuse two state dicts that do not name the same tensors."""
    if differing := sorted(mine.keys() ^ theirs.keys()):
        raise _misfit(differing[0])


def check_same_shape(key: str, mine: Tensor, theirs: Tensor) -> None:
    """Refuse two tensors, both called `key`, of different shapes."""
    if mine.shape != theirs.shape:
        raise _misfit(key)


def _misfit(key: str) -> UserError:
    return UserError(f"its weights do not fit (the first is {key}); use its network settings")
