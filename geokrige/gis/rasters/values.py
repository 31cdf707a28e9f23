"""From stored numbers to true values: the one decoder, for files and arrays alike.

It follows CF's sections 2.5.1 (missing data) and 8.1 (packing), and the NetCDF guide on `_Unsigned` and on
default fill values.
"""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from geokrige.aliases import Array
from geokrige.errors import InputError

Attributes = Mapping[Hashable, object]

_FILL = 1e30  # no measurement is this large: it is a fill value, declared or not
_FILL_NAMES = ("_FillValue", "missing_value", "nodata", "fill_value", "nodatavals")
# What NetCDF leaves in cells that were never written. Bytes have none, and that of floats is beyond _FILL.
_DEFAULT_FILLS = {
    "i2": -(2**15) + 1,
    "u2": 2**16 - 1,
    "i4": -(2**31) + 1,
    "u4": 2**32 - 1,
    "i8": -(2**63) + 2,
    "u8": 2**64 - 2,
}
_SINGLE = 2 * float(np.finfo("float32").eps)  # an attribute and its cells may differ by this rounding
_MOST_FLAGS = 32  # more different values than this, outside a valid range, are measurements
_MEND_RANGE = "correct or delete the attributes valid_range, valid_min and valid_max"


def numbers(attribute: object) -> list[float]:
    """The numbers in an attribute, which may be text such as GDAL's ``{0,200}``. None are in other text."""
    if isinstance(attribute, bytes):
        attribute = attribute.decode(errors="replace")
    items = re.findall(r"[^\s,{}\[\]()]+", attribute) if isinstance(attribute, str) else np.ravel(attribute)  # type: ignore[call-overload]
    try:
        return [float(item) for item in items]
    except (TypeError, ValueError):
        return []


class _Packing(NamedTuple):
    """true = stored × scale + offset"""

    scale: float = 1.0
    offset: float = 0.0

    @classmethod
    def of(cls, attrs: Attributes) -> _Packing:
        scale, offset = (
            numbers(attrs.get(by_band)) or numbers(attrs.get(name))
            for by_band, name in (("scales", "scale_factor"), ("offsets", "add_offset"))
        )
        return cls(scale[0] if scale else 1.0, offset[0] if offset else 0.0)

    def unpack(self, stored: float) -> float:
        return stored * self.scale + self.offset

    def pack(self, true: float) -> float:
        return (true - self.offset) / self.scale if self.scale else true


class _Span(NamedTuple):
    low: float = -math.inf
    high: float = math.inf

    def mapped(self, function: Callable[[float], float]) -> _Span:
        return _Span(*sorted(map(function, self)))

    def widened(self, margin: float, rounding: float = 0.0) -> _Span:
        low, high = (max(margin, rounding * abs(end)) if math.isfinite(end) else 0 for end in self)
        return _Span(self.low - low, self.high + high)

    def holds(self, values: Array) -> Array:
        return (values >= self.low) & (values <= self.high)

    def likeness(self, values: Array) -> float:
        """What this span and that of some sorted values share, as a part of what they cover together."""
        low, high = (own if math.isfinite(own) else other for own, other in zip(self, values[[0, -1]]))
        together = max(high, values[-1]) - min(low, values[0])
        return (min(high, values[-1]) - max(low, values[0])) / together if together else 1.0


@dataclass(frozen=True)
class Decoder:
    """Its steps, in order. All but the last are in the units of the numbers that it is given."""

    wrap: float = 0.0  # what is added to a number whose sign is misread
    fills: tuple[_Span, ...] = ()
    valid: _Span | None = None
    packing: _Packing = _Packing()  # noqa: RUF009
    doubt: str | None = None  # a notice

    def __call__(self, raw: Array) -> Array:
        values = np.array(raw, dtype=float)
        if self.wrap:
            values[values < 0 if self.wrap > 0 else values >= -self.wrap / 2] += self.wrap
        invalid = ~(np.abs(values) < _FILL)
        for fill in self.fills:
            invalid |= values == fill.low if fill.low == fill.high else fill.holds(values)
        if self.valid is not None:
            invalid |= ~self.valid.holds(values)
        values[invalid] = np.nan
        return values if self.packing == (1, 0) else values * self.packing.scale + self.packing.offset


def refuse_unless_real(dtype: str, name: str) -> None:
    if dtype.startswith("complex"):
        raise InputError(
            f"{name} holds complex numbers. Pass their magnitude or their real part as an array: abs(array) "
            "or array.real."
        )
    if np.dtype(dtype).kind not in "biuf":
        raise InputError(f"{name} holds {dtype}, not numbers. Convert it to numbers, or leave it out.")


def decoder_for(
    attrs: Attributes,
    stored: str,
    glimpse: Callable[[], Array],
    name: str,
    *,
    applied: Attributes | None = None,
    netcdf: bool = False,
    computed: bool = False,
) -> Decoder:
    """The decoder for one band.

    `attrs` are still to be obeyed, and `applied` are those that xarray has obeyed already. `stored` is the
    type in the file. `glimpse` gives some of the numbers, to settle the units of a valid range. An
    array that is `computed` has no file behind it, and may have kept the range of the one it came from.
    """
    applied = applied or {}
    dtype = np.dtype(stored)
    done = _Packing.of(applied)
    packing = _Packing.of(attrs)
    whole = dtype.kind in "iu"
    limits = _limits(attrs)
    period = 2.0 ** (8 * dtype.itemsize)
    unsigned = _is_unsigned(dtype, {**applied, **attrs}, limits)

    def with_sign(number: float) -> float:
        if unsigned is None or not math.isfinite(number):
            return number
        return number + period * (number < 0) if unsigned else number - period * (number >= period / 2)

    def given(span: _Span) -> _Span:
        """From stored numbers to those that the decoder is given."""
        if done == (1, 0):
            return span if whole else span.widened(0, _SINGLE)
        return span.widened(0.49 * whole).mapped(done.unpack).widened(0, 0 if whole else _SINGLE)

    codes = [code for key in _FILL_NAMES for code in numbers(attrs.get(key))]
    if netcdf and "_FillValue" not in attrs and applied.get("_FillValue") is None:
        codes += numbers(_DEFAULT_FILLS.get(dtype.str[1:]))
    fills = {
        _Span(code, code)
        if code.is_integer() and abs(code) <= 2**24
        else _Span(code, code).widened(0, _SINGLE * (not whole))
        for code in map(with_sign, codes)
        if abs(code) < _FILL
    }
    if done != (1, 0):
        fills |= set(map(given, fills))
    misread = unsigned is not None and done == (1, 0)
    decoder = Decoder(misread * (period if unsigned else -period), tuple(sorted(fills)))
    if limits != _Span():
        values = decoder(glimpse())
        scaling = packing if done == (1, 0) else done
        as_stored = given(_Span(*map(with_sign, limits)))
        as_true = given(limits.widened(0, _SINGLE).mapped(scaling.pack).widened(0.5 * whole))
        readings = [as_stored] if scaling == (1, 0) else _likely_readings(attrs, whole, as_stored, as_true)
        distinct = np.unique(values[np.isfinite(values)])
        valid = _choose(readings, distinct)
        outside = distinct if valid is None else distinct[~valid.holds(distinct)]
        many = len(outside) > _MOST_FLAGS
        if valid is None or (computed and many):
            decoder = replace(decoder, doubt=_stale(limits, name, len(outside) == len(distinct)))
        else:
            measured = many or (computed and bool((outside % 1).any()))
            decoder = replace(decoder, valid=valid, doubt=_obeyed(limits, name) if measured else None)
    return replace(decoder, packing=packing)


def _limits(attrs: Attributes) -> _Span:
    if len(both := numbers(attrs.get("valid_range"))) == 2 and not np.isnan(both).any():
        return _Span(*both)
    low, high = (
        [end for end in numbers(attrs.get(name)) if not math.isnan(end)]
        for name in ("valid_min", "valid_max")
    )
    return _Span(low[0] if low else -math.inf, high[0] if high else math.inf)


def _is_unsigned(dtype: np.dtype[np.generic], attrs: Attributes, limits: _Span) -> bool | None:
    """None where the type itself says."""
    declared = str(attrs.get("_Unsigned")).lower()
    if dtype.kind in "iu" and declared in ("true", "false"):
        return None if (declared, dtype.kind) == ("false", "i") else declared == "true"
    # Before _Unsigned, a valid range was how bytes were marked.
    return True if dtype == np.int8 and limits.low >= 0 and 127 < limits.high <= 255 else None


def _likely_readings(attrs: Attributes, whole: bool, as_stored: _Span, as_true: _Span) -> list[_Span]:
    """CF gives a valid range in stored units. Many files give it in true units, as floats beside integers."""
    ends = [attrs[name] for name in ("valid_range", "valid_min", "valid_max") if name in attrs]
    kinds = {np.asarray(end).dtype.kind for end in ends}  # GDAL gives text, which hides the type
    if whole and kinds <= {"i", "u"}:
        return [as_stored]
    if whole and not all(number.is_integer() for end in ends for number in numbers(end)):
        return [as_true]
    return [as_true, as_stored] if whole and "f" in kinds else [as_stored, as_true]


def _choose(readings: list[_Span], values: Array) -> _Span | None:
    """The first reading, unless the band's different values speak against it. None if no reading fits."""
    span = readings[0]
    other = readings[-1]
    if not len(values):
        return span
    if span.holds(values).mean() < 0.5 and other.likeness(values) > span.likeness(values):
        # A band of flags alone, as under cloud, is no sign of the units.
        span = other if len(values) > _MOST_FLAGS or other.likeness(values) > 0.1 else span
    return None if len(values) > _MOST_FLAGS and not span.holds(values).any() else span


def _stale(limits: _Span, name: str, wholly: bool) -> str:
    return (
        f"The valid range of {name}, {limits.low:g} to {limits.high:g}, fits "
        f"{'none' if wholly else 'only part'} of its values and is ignored. It is probably left from before "
        f"a change of units: {_MEND_RANGE}.{'' if wholly else ' If it does hold, apply it with .where().'}"
    )


def _obeyed(limits: _Span, name: str) -> str:
    return (
        f"Cells of {name} outside its valid range, {limits.low:g} to {limits.high:g}, count as missing, "
        f"though they look like measurements. If the range is left from before a change of units, "
        f"{_MEND_RANGE}."
    )


def glimpse_of(read: Callable[[slice, slice], Array], shape: tuple[int, ...]) -> Array:
    """The cells of some windows spread over a band, or all of a small one."""
    side = 96
    count = 4

    def parts(size: int) -> list[slice]:
        if size <= side * count:
            return [slice(0, size)]
        starts = (int((k + 0.5) * size / count) - side // 2 for k in range(count))
        return [slice(start, start + side) for start in starts]

    return np.concatenate(
        [read(rows, columns).ravel() for rows in parts(shape[0]) for columns in parts(shape[1])]
    )


def is_transparency(cells: Array) -> bool:
    """Whether a band that is tagged as alpha is one. GDAL so tags the last of any four bands of bytes.

    Transparency is opaque in much of what it shows, or has few levels. A measurement is neither.
    """
    levels, counts = np.unique(cells[cells > 0], return_counts=True)
    return len(levels) <= 4 or (counts[-1] >= 0.25 * counts.sum() and counts[-1] == counts.max())
