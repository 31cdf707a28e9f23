"""A band's valid range, and whether its values bear that range out.

CF gives the range in stored units, but many files give it in true units, and some keep a range from before
their values were converted. So the range is compared with some of the band's cells before it is obeyed.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from geokrige.aliases import Array
from geokrige.gis.rasters.attributes import Attributes, numbers_in

RANGE_ATTRIBUTES = ("valid_range", "valid_min", "valid_max")
_MOST_FLAGS = 32  # more different values than this, outside a valid range, are measurements
_REMEDY = "correct or delete the attributes valid_range, valid_min and valid_max"


class Interval(NamedTuple):
    """The numbers from `low` to `high`, both included. By default that is all of them."""

    low: float = -math.inf
    high: float = math.inf

    def mapped(self, function: Callable[[float], float]) -> Interval:
        """Return this interval's image under a function that may rise or fall."""
        return Interval(*sorted(map(function, self)))

    def widened(self, absolute: float = 0.0, relative: float = 0.0) -> Interval:
        """Return this interval with each finite end moved out by the larger of two tolerances."""

        def margin(end: float) -> float:
            return max(absolute, relative * abs(end)) if math.isfinite(end) else 0

        return Interval(self.low - margin(self.low), self.high + margin(self.high))

    def contains(self, values: Array) -> Array:
        """Return whether each value is inside. NaN is not."""
        return (values >= self.low) & (values <= self.high)

    def overlap(self, values: Array) -> float:
        """Return the intersection over the union of this interval and the range of some sorted values.

        An infinite end is taken to lie where the values end.
        """
        low = self.low if math.isfinite(self.low) else values[0]
        high = self.high if math.isfinite(self.high) else values[-1]
        intersection = min(high, values[-1]) - max(low, values[0])
        union = max(high, values[-1]) - min(low, values[0])
        return intersection / union if union else 1.0


def declared_range(attrs: Attributes) -> Interval:
    """Return the valid range as the attributes write it. An end that they do not give is infinite."""
    ends = numbers_in(attrs.get("valid_range"))
    if len(ends) == 2 and not np.isnan(ends).any():
        return Interval(*ends)

    def end(name: str, default: float) -> float:
        return next((number for number in numbers_in(attrs.get(name)) if not math.isnan(number)), default)

    return Interval(end("valid_min", -math.inf), end("valid_max", math.inf))


def candidate_ranges(
    attrs: Attributes, integers: bool, as_stored: Interval, as_true: Interval
) -> list[Interval]:
    """Return what the valid range of a packed band may mean, with the likelier meaning first.

    `as_stored` takes the range to be in stored units, and `as_true` in true units. If the band is stored as
    `integers`, a range of floats points to true units.
    """
    if not integers:
        return [as_stored, as_true]
    ends = [attrs[name] for name in RANGE_ATTRIBUTES if name in attrs]
    kinds = {np.asarray(end).dtype.kind for end in ends}  # GDAL gives text, which hides the type
    if kinds <= {"i", "u"}:
        return [as_stored]
    if not all(number.is_integer() for end in ends for number in numbers_in(end)):
        return [as_true]
    return [as_true, as_stored] if "f" in kinds else [as_stored, as_true]


def settle_range(
    candidates: list[Interval], cells: Array, declared: Interval, name: str, computed: bool
) -> tuple[Interval | None, str | None]:
    """Return the range to obey, if any, and a notice if some of the band's `cells` speak against it.

    An array that is `computed` has no file behind it, and may have kept the range of the one it came from.
    """
    distinct = np.unique(cells[np.isfinite(cells)])
    valid = _best_candidate(candidates, distinct)
    if valid is None:
        return None, _ignored_notice(declared, name, fits_none=True)
    outside = distinct[~valid.contains(distinct)]
    too_many_for_flags = len(outside) > _MOST_FLAGS
    if computed and too_many_for_flags:
        return None, _ignored_notice(declared, name, fits_none=len(outside) == len(distinct))
    if too_many_for_flags or (computed and (outside % 1).any()):
        return valid, _obeyed_notice(declared, name)
    return valid, None


def _best_candidate(candidates: list[Interval], distinct: Array) -> Interval | None:
    """Return the first range, unless the band's distinct values favour the last. None means neither fits."""
    best = candidates[0]
    if not len(distinct):
        return best
    other = candidates[-1]
    measured = len(distinct) > _MOST_FLAGS
    other_fits_better = best.contains(distinct).mean() < 0.5 and other.overlap(distinct) > best.overlap(
        distinct
    )
    # A band of flags alone, as under cloud, is no sign of the units.
    if other_fits_better and (measured or other.overlap(distinct) > 0.1):
        best = other
    if measured and not best.contains(distinct).any():
        return None
    return best


def _ignored_notice(declared: Interval, name: str, fits_none: bool) -> str:
    """Return the notice for a range that is ignored, because it fits none or only part of the values."""
    share = "none" if fits_none else "only part"
    message = (
        f"The valid range of {name}, {declared.low:g} to {declared.high:g}, fits {share} of its values and "
        f"is ignored. It is probably left from before a change of units: {_REMEDY}."
    )
    if not fits_none:
        message += " If it does hold, apply it with .where()."
    return message


def _obeyed_notice(declared: Interval, name: str) -> str:
    """Return the notice for a range that is obeyed, although it hides what look like measurements."""
    return (
        f"Cells of {name} outside its valid range, {declared.low:g} to {declared.high:g}, count as missing, "
        f"though they look like measurements. If the range is left from before a change of units, {_REMEDY}."
    )
