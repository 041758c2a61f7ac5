"""Resuming with today's settings: a checkpoint gives only the moments and the step."""

from typing import Any

import torch
from torch.optim import Optimizer
from torch.optim.lr_scheduler import LambdaLR

from lightning_modules.optimization.muon import Muon, is_matrix
from priorsep.errors import UserError


class Schedule(LambdaLR):
    """PyTorch's would restore the old peak rate, and the old rate for one more step."""

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self.last_epoch = state_dict["last_epoch"]
        self._step_count = self.last_epoch + 1
        self._last_lr = [peak * self.lr_lambdas[0](self.last_epoch) for peak in self.base_lrs]
        for group, rate in zip(self.optimizer.param_groups, self._last_lr, strict=False):
            group["lr"] = rate


def keep_settings(optimizer: Optimizer, stored: dict[str, Any]) -> dict[str, Any]:
    """Return the `stored` state with the rate, decays and implementation of `optimizer`."""
    sizes = [
        [len(g["params"]) for g in x] for x in (optimizer.param_groups, stored["param_groups"])
    ]
    if sizes[0] != sizes[1]:
        raise UserError(
            "the checkpoint's optimiser holds other weights than this run trains; start a new run "
            "from it with --model.init_from"
        )
    muon = isinstance(optimizer, Muon)
    groups = []
    for group, old in zip(optimizer.param_groups, stored["param_groups"], strict=True):
        for weight, index in zip(group["params"], old["params"], strict=True):
            state = stored["state"].get(index)
            if state and is_matrix(weight) and ("momentum" in state) != muon:
                given, kept = ("muon", "adamw") if muon else ("adamw", "muon")
                raise UserError(
                    f"optimization.optimizer is {given} but the checkpoint has {kept}; use the "
                    "checkpoint's, or start a run in another folder with --model.init_from"
                )
        groups.append(group | {"params": old["params"]})
    return stored | {"param_groups": groups}


def match_layouts(optimizer: Optimizer) -> None:
    """Fused kernels walk a weight and its moments in memory order."""
    for weight, state in optimizer.state.items():
        for key, value in state.items():
            if key != "step" and value.stride() != weight.stride():
                state[key] = torch.empty_like(weight).copy_(value)
