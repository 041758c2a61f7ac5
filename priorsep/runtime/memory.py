"""How much memory a device has left, and knowing when it has run out."""

import re
from contextlib import suppress
from pathlib import Path

import torch

USABLE = 0.8  # Of the free memory. The rest is for temporaries and fragmentation.


def _free_host_memory(root: Path = Path("/")) -> int | None:
    """Return what Linux could still give this process, within its job's or container's limit."""
    try:
        found = re.search(r"MemAvailable:\s*(\d+)", (root / "proc/meminfo").read_text())
    except OSError:
        return None
    amounts = [1024 * int(found[1])] if found else []
    with suppress(OSError):
        group = Path((root / "proc/self/cgroup").read_text().strip().rpartition(":/")[2])
        for level in (group, *group.parents):
            folder = root / "sys/fs/cgroup" / level
            with suppress(OSError, ValueError, IndexError):  # No limit reads as "max".
                used = re.findall(r"^anon (\d+)", (folder / "memory.stat").read_text(), re.M)[0]
                amounts.append(int((folder / "memory.max").read_text()) - int(used))
    return min(amounts, default=None)


def free_memory(device: torch.device) -> int | None:
    """Return the bytes that new tensors on `device` can take; None where that is unknown."""
    if device.type == "cuda":
        cached = torch.cuda.memory_reserved(device) - torch.cuda.memory_allocated(device)
        return torch.cuda.mem_get_info(device)[0] + cached
    return _free_host_memory() if device.type == "cpu" else None


def how_many_fit(wanted: int, bytes_each: int, device: torch.device) -> int:
    """Return how many of `wanted` things `device` has room for, and at least one."""
    free = free_memory(device)
    if free is None or bytes_each <= 0:
        return wanted
    return max(1, min(wanted, int(USABLE * free) // bytes_each))


def is_out_of_memory(error: BaseException) -> bool:
    """Tell whether an allocation failed. Only CUDA's own allocator has an error type for that."""
    signs = r"out of memory|can't allocate memory|not enough memory|ALLOC_FAILED|bad_alloc"
    worded = isinstance(error, RuntimeError) and re.search(signs, str(error))
    return isinstance(error, MemoryError | torch.OutOfMemoryError) or bool(worded)
