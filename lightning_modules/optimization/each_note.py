"""Training the notes' RealNVPs in one batched model, as if each trained alone.

The first axis of every weight is the note, and Adam treats each element by itself. So the notes
meet only in clipping, stopping and the choice of the best weights, which are done here for each.
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TypedDict

import torch
from torch import Tensor, nn

from priorsep.errors import check_range


@dataclass(frozen=True)
class Alone:
    """What each note's RealNVP does for itself.

    Args:
        clip: The largest norm of its gradient.
        patience: It stops after so many validations without a better loss.
    """

    clip: float = 5.0
    patience: int = 50

    def __post_init__(self) -> None:
        check_range(1e-12, math.inf, clip=self.clip)
        check_range(1, 10**9, patience=self.patience)


def clip_each(parameters: Iterable[nn.Parameter], clip: float) -> None:
    """Turn the gradients of the mean loss over the notes into each note's own, clipped."""
    gradients = [weight.grad for weight in parameters if weight.grad is not None]
    notes = len(gradients[0])
    norms = notes * torch.stack([g.flatten(1).norm(dim=1) for g in gradients]).norm(dim=0)
    factors = notes * (clip / (norms + 1e-6)).clamp(max=1)
    for gradient in gradients:
        gradient.mul_(factors.view(-1, *[1] * (gradient.ndim - 1)))


class SelectionState(TypedDict):
    """For each note, its best validation loss, the validations since, and the weights then."""

    losses: Tensor
    stale: Tensor
    weights: dict[str, Tensor]


def select(
    state: SelectionState | None, losses: Tensor, weights: Mapping[str, Tensor], patience: int
) -> SelectionState:
    """Return the state after a validation with (note,) `losses`. A stopped note stays as it is."""
    now = {name: weight.detach().to("cpu", copy=True) for name, weight in weights.items()}
    if state is None:
        return {"losses": losses, "stale": torch.zeros(len(losses)), "weights": now}
    better = (losses < state["losses"]) & (state["stale"] < patience)
    for name, weight in now.items():
        weight[~better] = state["weights"][name].cpu()[~better]
    return {
        "losses": torch.where(better, losses, state["losses"]),
        "stale": (state["stale"] + 1) * ~better,
        "weights": now,
    }
