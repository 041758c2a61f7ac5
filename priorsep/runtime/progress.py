"""Progress bars for long work."""

from collections.abc import Iterable
from typing import TypeVar

from tqdm import tqdm

T = TypeVar("T")


def track(items: Iterable[T], label: str, total: int | None = None) -> Iterable[T]:
    """Iterate with a bar that appears after a second, and only on a terminal."""
    return tqdm(items, label, total, leave=False, delay=1, disable=None, dynamic_ncols=True)
