"""The progress bar."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from contextvars import ContextVar
from typing import TypeVar

from tqdm import tqdm

Item = TypeVar("Item")
Listener = Callable[[str, int, int], None]  # takes the action, the number of items done, and the total

# Whoever sets this gets the progress in place of the bar.
listener: ContextVar[Listener | None] = ContextVar("listener", default=None)


def progress(items: Iterable[Item], total: int, action: str, unit: str) -> Iterable[Item]:
    """Pass on the items, and show a bar on a terminal once they have taken a second, or tell the listener."""
    report = listener.get()
    if report is None:
        return tqdm(items, desc=action, total=total, unit=unit, delay=1, leave=False, disable=None)
    return _reported(items, total, action, report)


def _reported(items: Iterable[Item], total: int, action: str, report: Listener) -> Iterator[Item]:
    """Yield the items, and report the start and each one's arrival."""
    report(action, 0, total)
    for done, item in enumerate(items, 1):
        report(action, done, total)
        yield item
