"""Devices, memory, precision, threads, processes and seeds: what all computation relies on."""

from typing import TYPE_CHECKING

from priorsep.lazy import lazy_names

if TYPE_CHECKING:
    from priorsep.runtime.distributed import all_mean, all_sum

__all__ = ["all_mean", "all_sum"]

__getattr__ = lazy_names(
    __name__,
    {"all_mean": "priorsep.runtime.distributed", "all_sum": "priorsep.runtime.distributed"},
)
