"""Checks of single options, which every layer shares."""

from __future__ import annotations

import math
import numbers
from collections.abc import Iterable

import numpy as np

from geokrige.aliases import OneOrMore
from geokrige.errors import InputError, listing, suggestion


def choice(name: str, value: object, known: Iterable[str]) -> str:
    """Return an option that is one of a few words, and refuse any other."""
    known = list(known)
    if not isinstance(value, str) or value not in known:
        raise InputError(f"{name}={value!r} is not one of: {listing(known, 20)}.{suggestion(value, known)}")
    return value


def _is_finite(value: numbers.Real) -> bool:
    """Tell whether a number is finite as a float, which a huge integer is not."""
    try:
        return math.isfinite(value)
    except OverflowError:
        return False


def number(name: str, value: object, *, least: float = -math.inf, above: float = -math.inf) -> float:
    """Return an option as a float. It must be finite, and at `least` or `above` a bound."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not _is_finite(value):
        raise InputError(f"{name} must be a finite number, not {value!r}.")
    result = float(value)
    if result < least or result <= above:
        bound = f"at least {least:g}" if result < least else f"above {above:g}"
        raise InputError(f"{name} must be {bound}, not {result:g}.")
    return result


def whole_number(name: str, value: object, least: int, most: float = math.inf) -> int:
    """Return an option as an int. It must be whole, and within the bounds."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or not least <= int(value) <= most:
        span = f"of at least {least}" if most == math.inf else f"from {least} to {most:,}"
        raise InputError(f"{name} must be a whole number {span}, not {value!r}.")
    return int(value)


def each_number(name: str, values: OneOrMore) -> tuple[float, ...]:
    """Return an option that is one finite number or several, as a tuple of floats."""
    return tuple(number(name, value) for value in np.ravel(values).tolist())


def flag(name: str, value: object) -> bool | None:
    """Return an option as a bool, or None if it is left open."""
    if value is None:
        return None
    if not isinstance(value, int | np.bool_) or value not in (0, 1):
        raise InputError(f"{name} must be True or False, not {value!r}.")
    return bool(value)
