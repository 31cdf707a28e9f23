"""The progress bar."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from contextvars import ContextVar
from typing import TypeVar

from tqdm import tqdm

Item = TypeVar("Item")


listener: ContextVar[Callable[[str, int, int], None] | None] = ContextVar("listener", default=None)


def progress(items: Iterable[Item], total: int, action: str, unit: str) -> Iterable[Item]:
    """A bar on a terminal, once the work has taken a second; or each step told to the listener."""
    if (tell := listener.get()) is None:
        return tqdm(items, desc=action, total=total, unit=unit, delay=1, leave=False, disable=None)

    def told() -> Iterator[Item]:
        tell(action, 0, total)
        for done, item in enumerate(items, 1):
            tell(action, done, total)
            yield item

    return told()
