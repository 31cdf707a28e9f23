"""Notices: warnings that a job gives once, and keeps for its model and its report."""

from __future__ import annotations

import inspect
import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple, cast

from geokrige.errors import GeokrigeWarning

_PACKAGE = os.path.dirname(__file__) + os.sep


class _Notice(str):
    topic: str


class _Collector(NamedTuple):
    messages: list[_Notice]
    silent: bool


_collectors: ContextVar[tuple[_Collector, ...]] = ContextVar("collectors", default=())


def notice(message: str, topic: str | None = None) -> None:
    """Warn, pointing at the caller's own line, unless an open collector has had this already.

    Messages with one `topic` count as the same, though their figures or names may differ.
    """
    message = _Notice(message)
    message.topic = topic or str(message)
    for messages, silent in reversed(_collectors.get()):
        if any(earlier.topic == message.topic for earlier in messages):
            return
        messages.append(message)
        if silent:
            return
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_back and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(str(message), GeokrigeWarning, stacklevel=level)


@contextmanager
def collect_notices(silent: bool = False) -> Iterator[list[str]]:
    """Gather the notices of a block, each once. `silent` keeps them from going any further."""
    messages: list[_Notice] = []
    token = _collectors.set((*_collectors.get(), _Collector(messages, silent)))
    try:
        yield cast(list[str], messages)
    finally:
        _collectors.reset(token)


def notices_so_far() -> tuple[str, ...]:
    """What the outermost open collector holds, which is what the running job has said."""
    collectors = _collectors.get()
    return tuple(map(str, collectors[0].messages)) if collectors else ()
