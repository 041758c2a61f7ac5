"""Choosing where to compute."""

import torch

from priorsep.errors import UserError


def choose_device(name: torch.device | str | None = None) -> torch.device:
    """Return the named device after checking that it exists; by default a GPU or else the CPU."""
    if name is None:
        name = "cuda" if torch.cuda.is_available() else "cpu"
    try:
        return torch.empty(0, device=name).device
    except (RuntimeError, AssertionError, ImportError):
        raise UserError(f"the device '{name}' is not available; use cpu") from None


def has_fast_bfloat16() -> bool:
    """Tell whether the GPU, or else the CPU, multiplies bfloat16 natively. Emulation is slow."""
    if torch.cuda.is_available():
        return torch.cuda.is_bf16_supported(including_emulation=False)
    checks = ("_is_avx512_bf16_supported", "_is_amx_tile_supported")
    return any(getattr(torch.cpu, check, bool)() for check in checks)
