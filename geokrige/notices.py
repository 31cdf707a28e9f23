"""Notices: warnings that a job gives once, and keeps for its model and its report."""

from __future__ import annotations

import inspect
import os
import warnings
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from typing import NamedTuple, cast

from geokrige.errors import GeokrigeWarning

_PACKAGE = os.path.dirname(__file__) + os.sep


class _Notice(str):
    """A message, with the topic by which a repetition of it is known."""

    topic: str


class _Collector(NamedTuple):
    """The notices of one open block. A silent one passes none on to outer blocks or to the user."""

    messages: list[_Notice]
    silent: bool


_collectors: ContextVar[tuple[_Collector, ...]] = ContextVar("collectors", default=())


def notice(message: str, topic: str | None = None) -> None:
    """Warn, pointing at the caller's own line, unless an open collector has had this already.

    Messages with one `topic` count as the same, though their figures or names may differ.
    """
    if remember(message, topic):
        warnings.warn(message, GeokrigeWarning, stacklevel=_callers_level())


def _callers_level() -> int:
    """Return the `stacklevel` at which a warning of this function's caller points outside the package."""
    frame = inspect.currentframe()
    level = 0
    while frame and frame.f_back and frame.f_code.co_filename.startswith(_PACKAGE):
        frame = frame.f_back
        level += 1
    return level


def remember(message: str, topic: str | None = None) -> bool:
    """Hand a message to the open collectors without warning, and tell whether it is yet to be said."""
    entry = _Notice(message)
    entry.topic = topic or str(message)
    for messages, silent in reversed(_collectors.get()):
        if any(earlier.topic == entry.topic for earlier in messages):
            return False
        messages.append(entry)
        if silent:
            return False
    return True


def collect_notices(silent: bool = False) -> AbstractContextManager[list[str]]:
    """Gather the notices of a block, each once. `silent` keeps them from going any further."""
    return resume_notices([], silent)


@contextmanager
def resume_notices(messages: list[str], silent: bool = False) -> Iterator[list[str]]:
    """Go on gathering into a list that only collectors have filled."""
    token = _collectors.set((*_collectors.get(), _Collector(cast(list[_Notice], messages), silent)))
    try:
        yield messages
    finally:
        _collectors.reset(token)


def notices_so_far() -> tuple[str, ...]:
    """Return what the running job has said, which the outermost open collector holds."""
    collectors = _collectors.get()
    return tuple(map(str, collectors[0].messages)) if collectors else ()
