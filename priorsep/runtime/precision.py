"""Mixed precision, and keeping chosen computations in float32 under it."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any

import torch
from torch import Tensor

from priorsep.errors import check_choice

#: Lightning's names, and `tf32`: float32 whose products keep ten bits on a GPU that has that.
PRECISIONS = ("32-true", "tf32", "bf16-mixed")


@contextmanager
def tf32(device: torch.device, allowed: bool) -> Iterator[None]:
    """Allow or forbid TF32 in matrix products, convolutions and LSTMs. A CPU has none."""
    if device.type == "cpu":
        yield
        return
    matmul = torch.backends.cuda.matmul
    cudnn: Any = torch.backends.cudnn
    # Lightning reads the older switches. They set the newer ones, which alone can always be read.
    before = matmul.fp32_precision == "tf32", cudnn.conv.fp32_precision == "tf32"
    matmul.allow_tf32 = cudnn.allow_tf32 = allowed
    try:
        yield
    finally:
        matmul.allow_tf32, cudnn.allow_tf32 = before


@contextmanager
def autocast(device: torch.device, precision: str | None) -> Iterator[None]:
    """Run networks on `device` at one of `PRECISIONS`. None leaves things as they are."""
    if precision is None:
        yield
        return
    check_choice("precision", precision, PRECISIONS)
    cast = torch.autocast(device.type, torch.bfloat16, precision == "bf16-mixed")
    with cast, tf32(device, precision != "32-true"):
        yield


@contextmanager
def _without_tf32(device: torch.device, uncast: AbstractContextManager[Any]) -> Iterator[None]:
    with uncast, tf32(device, False):
        yield


def no_autocast(like: Tensor) -> AbstractContextManager[Any]:
    """Compute in true float32 on the device that holds `like`: without autocast or TF32."""
    uncast: AbstractContextManager[Any] = nullcontext()
    if torch.amp.is_autocast_available(like.device.type):
        uncast = torch.autocast(like.device.type, enabled=False)
    if like.is_cpu or torch.compiler.is_compiling():  # A graph has one setting throughout.
        return uncast
    return _without_tf32(like.device, uncast)


def compute_dtype(like: Tensor) -> torch.dtype:
    """Return the type in which matrix products with `like` now run."""
    kind = like.device.type
    cast = torch.amp.is_autocast_available(kind) and torch.is_autocast_enabled(kind)
    return torch.get_autocast_dtype(kind) if cast else like.dtype


def widen(x: Tensor) -> Tensor:
    """Cast a 16-bit tensor to float32, and leave float32 and float64 alone."""
    return x.float() if x.dtype in (torch.float16, torch.bfloat16) else x
