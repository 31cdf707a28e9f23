"""Errors, notices, and the small checks that every layer shares."""

from __future__ import annotations

import difflib
import math
import numbers
import os
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any


class GeokrigeError(Exception):
    """The root of every error that geokrige raises on purpose."""


class InputError(GeokrigeError, ValueError):
    """Data or options that cannot give a right result."""


class OutputError(GeokrigeError, OSError):
    """A file that cannot be written. Earlier files are intact."""


class GeokrigeWarning(UserWarning):
    """Something was dropped, assumed or poorly determined, and the work went on."""


_collectors: ContextVar[tuple[tuple[list[str], bool], ...]] = ContextVar("collectors", default=())


def notice(message: str) -> None:
    """Warn, pointing at the caller's own line, and record the message for open collectors."""
    for messages, silent in reversed(_collectors.get()):
        if message not in messages:
            messages.append(message)
        if silent:
            return
    package, frame, level = os.path.dirname(__file__) + os.sep, sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, GeokrigeWarning, stacklevel=level)


@contextmanager
def collect_notices(silent: bool = False) -> Iterator[list[str]]:
    """Gather the notices of a block. `silent` keeps them from going any further."""
    messages: list[str] = []
    token = _collectors.set((*_collectors.get(), (messages, silent)))
    try:
        yield messages
    finally:
        _collectors.reset(token)


def listing(items: Iterable[object], most: int = 12) -> str:
    """Join items for a message, cutting a long list short."""
    words = [str(item) for item in items]
    return ", ".join(words[:most]) + (f" and {len(words) - most:,} more" if len(words) > most else "")


def suggestion(word: object, known: Iterable[object]) -> str:
    """The sentence that offers the closest known word, or nothing."""
    folded = {str(name).casefold(): str(name) for name in known}
    wanted = str(word).casefold()
    close = difflib.get_close_matches(wanted, folded, n=1, cutoff=0.5)
    close = close or [name for name in folded if len(name) > 2 and wanted.startswith(name)]
    return f" Did you mean {folded[close[0]]!r}?" if close else ""


def choice(name: str, value: Any, known: Iterable[str]) -> str:
    """Check that an option is one of a few words."""
    known = list(known)
    if not isinstance(value, str) or value not in known:
        raise InputError(f"{name}={value!r} is not one of: {listing(known, 20)}.{suggestion(value, known)}")
    return value


def number(name: str, value: Any, *, least: float = -math.inf, above: float = -math.inf) -> float:
    """Check that an option is a finite number, at `least` or `above` a bound."""
    real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not real or not abs(value) <= sys.float_info.max:
        raise InputError(f"{name} must be a finite number, not {value!r}.")
    if value < least or value <= above:
        bound = f"at least {least:g}" if value < least else f"above {above:g}"
        raise InputError(f"{name} must be {bound}, not {float(value):g}.")
    return float(value)


def whole_number(name: str, value: Any, least: int, most: float = math.inf) -> int:
    """Check that an option is an integer within bounds."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or not least <= int(value) <= most:
        span = f"of at least {least}" if most == math.inf else f"from {least} to {most:,}"
        raise InputError(f"{name} must be a whole number {span}, not {value!r}.")
    return int(value)
