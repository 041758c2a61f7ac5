"""Keep chosen computations in float32 while the rest runs under autocast."""

from contextlib import AbstractContextManager, nullcontext
from typing import Any

import torch
from torch import Tensor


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
