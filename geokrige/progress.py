"""The progress bar."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TypeVar

from tqdm import tqdm

Item = TypeVar("Item")


def progress(items: Iterable[Item], total: int, action: str, unit: str) -> Iterable[Item]:
    """A bar on a terminal, once the work has taken a second."""
    return tqdm(items, desc=action, total=total, unit=unit, delay=1, leave=False, disable=None)
