"""Mixed precision, and keeping chosen computations in float32 under it."""

from contextlib import AbstractContextManager, nullcontext
from typing import Any

import torch
from torch import Tensor

from priorsep.errors import check_choice

#: By Lightning's names.
PRECISIONS = {"32-true": torch.float32, "bf16-mixed": torch.bfloat16}


def autocast(device: torch.device, precision: str | None) -> AbstractContextManager[Any]:
    """Run networks on `device` at one of `PRECISIONS`. None leaves things as they are."""
    if precision is None:
        return nullcontext()
    check_choice("precision", precision, PRECISIONS)
    return torch.autocast(device.type, torch.bfloat16, PRECISIONS[precision] == torch.bfloat16)


def no_autocast(like: Tensor) -> AbstractContextManager[Any]:
    """Switch autocast off for the device that holds `like`."""
    if not torch.amp.is_autocast_available(like.device.type):
        return nullcontext()
    return torch.autocast(like.device.type, enabled=False)


def compute_dtype(like: Tensor) -> torch.dtype:
    """Return the type in which matrix products with `like` now run."""
    kind = like.device.type
    cast = torch.amp.is_autocast_available(kind) and torch.is_autocast_enabled(kind)
    return torch.get_autocast_dtype(kind) if cast else like.dtype


def widen(x: Tensor) -> Tensor:
    """Cast a 16-bit tensor to float32, and leave float32 and float64 alone."""
    return x.float() if x.dtype in (torch.float16, torch.bfloat16) else x
