"""Choosing where to compute."""

import torch

from priorsep.errors import UserError


def choose_device(name: torch.device | str | None = None) -> torch.device:
    """Return the named device after checking that it exists; by default CUDA or else the CPU.

    Apple's MPS is never the default: it has no float64.
    """
    if name is None:
        name = "cuda" if torch.cuda.is_available() else "cpu"
    try:
        return torch.empty(0, device=name).device
    except (RuntimeError, AssertionError, ImportError):
        raise UserError(f"the device '{name}' is not available; use cpu") from None


def cpu_has_bfloat16() -> bool:
    """Tell whether the CPU multiplies bfloat16 natively. Emulation is slow."""
    checks = ("_is_avx512_bf16_supported", "_is_amx_tile_supported")
    return any(getattr(torch.cpu, check, bool)() for check in checks)


def has_fast_bfloat16(device: torch.device | None = None) -> bool:
    """Tell whether `device` multiplies bfloat16 natively; by default a GPU or else the CPU."""
    device = device or torch.device("cuda" if torch.cuda.is_available() else "cpu")
    if device.type == "cuda":
        return torch.cuda.is_bf16_supported(including_emulation=False)
    return device.type == "cpu" and cpu_has_bfloat16()
