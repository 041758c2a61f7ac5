"""The optimiser and its schedule, as settings."""

import logging
import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

import torch
from torch.optim.lr_scheduler import LambdaLR

from lightning_modules.optimization.muon import Muon
from lightning_modules.optimization.resuming import Schedule, keep_settings, match_layouts
from priorsep.errors import UserError, check_range
from priorsep.settings import refuse_unused

log = logging.getLogger("priorsep")
#: The settings that only one schedule reads.
SCHEDULE_OF = {"final_lr": "cosine", "stairs": "staircase", "stair_factor": "staircase"}


@dataclass(frozen=True)
class Optimization:
    """An optimiser with a learning rate that changes at each step.

    Args:
        optimizer: `muon` gets further in a short run of a wide network, at the same `lr`.
        lr: The peak learning rate.
        schedule: `cosine` falls to `final_lr`. `staircase` multiplies by `stair_factor` at
            `stairs` evenly spaced steps.
        steps: Length of the cosine or the staircase. Default: that of the run.
        warmup_steps: Length of the linear rise at the start.
        final_lr: Where the cosine ends.
        stairs: Number of drops.
        stair_factor: Size of a drop.
        beta2: Adam's second-moment decay.
        weight_decay: Decoupled; applies to matrices and kernels only.
    """

    optimizer: Literal["adamw", "muon"] = "adamw"
    lr: float = 1e-4
    schedule: Literal["cosine", "staircase", "constant"] = "cosine"
    steps: int | None = None
    warmup_steps: int = 0
    final_lr: float = 0.0
    stairs: int = 5
    stair_factor: float = 0.6
    beta2: float = 0.999
    weight_decay: float = 0.0

    def __post_init__(self) -> None:
        check_range(1e-12, math.inf, lr=self.lr)
        check_range(0, 0.999999, beta2=self.beta2, weight_decay=self.weight_decay)
        check_range(0, math.inf, warmup_steps=self.warmup_steps, final_lr=self.final_lr)
        check_range(0, math.inf, stairs=self.stairs)
        check_range(0, 1, stair_factor=self.stair_factor)
        if self.steps is not None:
            check_range(1, math.inf, steps=self.steps)
        unused = [name for name, schedule in SCHEDULE_OF.items() if schedule != self.schedule]
        refuse_unused(self, f"on the {self.schedule} schedule", *unused)

    def factor(self, step: int, steps: float) -> float:
        """Return the learning rate at `step` of `steps`, as a share of `lr`."""
        progress = min(1.0, step / steps)
        share = min(1.0, (step + 1) / (self.warmup_steps + 1))
        if self.schedule == "staircase":
            return share * self.stair_factor ** min(self.stairs, int(progress * (self.stairs + 1)))
        if self.schedule == "cosine":
            floor = self.final_lr / self.lr
            return share * (floor + (1 - floor) * (1 + math.cos(math.pi * progress)) / 2)
        return share

    def build(self, parameters: Iterable[torch.nn.Parameter], run_steps: float) -> LambdaLR:
        """Return the scheduler, which holds the optimiser."""
        steps = self.steps or run_steps
        if self.steps and self.schedule == "constant":
            log.warning("Warning: a constant schedule has no end, so optimization.steps is unused")
        if self.schedule != "constant" and not 0 < steps < math.inf:
            raise UserError(f"the {self.schedule} schedule needs an end; set trainer.max_steps")
        trained = [parameter for parameter in parameters if parameter.requires_grad]
        groups = [
            {
                "params": [p for p in trained if p.squeeze().ndim > 1],
                "weight_decay": self.weight_decay,
            },
            {"params": [p for p in trained if p.squeeze().ndim <= 1], "weight_decay": 0.0},
        ]
        kind = Muon if self.optimizer == "muon" else torch.optim.AdamW
        fused = all(p.is_floating_point() and (p.is_cpu or p.is_cuda) for p in trained)
        optimizer = kind(groups, self.lr, (0.9, self.beta2), foreach=not fused, fused=fused)
        optimizer.register_load_state_dict_pre_hook(keep_settings)
        optimizer.register_load_state_dict_post_hook(match_layouts)
        return Schedule(optimizer, lambda step: self.factor(step, steps))
