"""Fitting stored weights, or another model's, to a model."""

import copy
import math
from collections.abc import Mapping

import torch
from torch import Tensor, nn
from torch.nn.utils import parametrize

from priorsep.errors import UserError

LEVEL_SLACK_DB = 10  # Training soon makes up for a smaller difference.


def even_owners(rows: int, sources: int) -> Tensor:
    """Return the (rows,) source of each row of a tensor that holds one source after another."""
    return torch.arange(sources).repeat_interleave(rows // sources)


def unfolded(state: Mapping[str, Tensor], model: nn.Module) -> dict[str, Tensor]:
    """Return `state` with each folded weight split again into the parts that `model` holds."""
    state = dict(state)
    for name, module in model.named_modules():
        if isinstance(module, parametrize.ParametrizationList):
            folded = name.replace("parametrizations.", "")
            if folded in state:
                parts = copy.deepcopy(module)
                parts.right_inverse(state.pop(folded).to(next(parts.parameters())))
                state.update(parts.state_dict(prefix=f"{name}."))
    return state


def check_near_level(mine: Tensor, theirs: Tensor) -> None:
    """Refuse weights that were trained at (source,) RMS levels far from the data's."""
    data_db, model_db = (10 * math.log10(level.square().mean()) for level in (mine, theirs))
    if abs(data_db - model_db) > LEVEL_SLACK_DB:
        raise UserError(
            f"its weights suit audio at {model_db:.0f} dBFS, and the data is at {data_db:.0f}; "
            f"set data.level_db to {model_db:.0f}"
        )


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
