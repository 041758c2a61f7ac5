"""The one switch for all kernels. PRIORSEP_KERNELS=0 turns it off for a whole program."""

import os
from collections.abc import Iterator
from contextlib import contextmanager

_enabled = os.environ.get("PRIORSEP_KERNELS", "1").lower() not in ("0", "off", "false", "no")


def enabled() -> bool:
    """Tell whether kernels may run."""
    return _enabled


@contextmanager
def plain_pytorch() -> Iterator[None]:
    """Inside, every network on every thread runs as `priorsep.networks` writes it."""
    global _enabled
    before = _enabled
    _enabled = False
    try:
        yield
    finally:
        _enabled = before
