"""Keeping freed memory, so that the next chunk or step need not have it mapped and zeroed again."""

import ctypes
import os
import platform

# The numbers of glibc's `mallopt` parameters.
TRIM_THRESHOLD = -1
MMAP_THRESHOLD = -3
ARENA_MAX = -8


def keep_freed_memory() -> None:
    """Tell glibc to reuse large blocks. This is for a whole program to call, not a library.

    Before PyTorch's first tensor, it also asks for huge pages, which take fewer faults to map.
    """
    if os.path.isdir("/sys/kernel/mm/transparent_hugepage"):  # Without them, PyTorch would warn.
        os.environ.setdefault("THP_MEM_ALLOC_ENABLE", "1")
    if platform.libc_ver()[0] == "glibc":
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(MMAP_THRESHOLD, 32 << 20)
        mallopt(TRIM_THRESHOLD, -1)  # Never.
        mallopt(ARENA_MAX, 1)  # A thread's own arena would hand its memory back regardless.
