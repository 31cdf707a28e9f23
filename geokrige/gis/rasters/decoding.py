"""From stored numbers to true values: the one decoder, for files and arrays alike.

It follows CF's sections 2.5.1 (missing data) and 8.1 (packing), and the NetCDF guide on `_Unsigned` and on
default fill values.

Numbers come in three forms here. Stored numbers are those in the file. Raw numbers are those that a decoder
is given, which are the stored ones unless xarray has unpacked them already. True values are its result.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from geokrige.aliases import Array
from geokrige.errors import InputError
from geokrige.gis.rasters.attributes import Attributes, numbers_in
from geokrige.gis.rasters.valid_range import Interval, candidate_ranges, declared_range, settle_range

_SMALLEST_IMPLIED_FILL = 1e30  # no measurement is this large: it is a fill value, declared or not
_FILL_ATTRIBUTES = ("_FillValue", "missing_value", "nodata", "fill_value", "nodatavals")
# What NetCDF leaves in cells that were never written. Bytes have none, and that of floats is beyond 1e30.
_DEFAULT_FILLS = {
    "i2": -(2**15) + 1,
    "u2": 2**16 - 1,
    "i4": -(2**31) + 1,
    "u4": 2**32 - 1,
    "i8": -(2**63) + 2,
    "u8": 2**64 - 2,
}
_FLOAT32_ROUNDING = 2 * float(np.finfo("float32").eps)  # an attribute and its cells may differ by this much
_FLOAT32_EXACT = 2**24  # single precision holds every whole number up to this one
_WINDOW_SIDE = 96  # of the windows that represent a band, in cells
_WINDOWS_PER_AXIS = 4


class _Packing(NamedTuple):
    """CF's linear packing: true = stored × scale + offset."""

    scale: float = 1.0
    offset: float = 0.0

    @classmethod
    def declared_in(cls, attrs: Attributes) -> _Packing:
        """Return the packing that some attributes give, under rioxarray's names or else under CF's."""
        scales = numbers_in(attrs.get("scales")) or numbers_in(attrs.get("scale_factor")) or [1.0]
        offsets = numbers_in(attrs.get("offsets")) or numbers_in(attrs.get("add_offset")) or [0.0]
        return cls(scales[0], offsets[0])

    def unpack(self, stored: float) -> float:
        """Return the true value of a stored number."""
        return stored * self.scale + self.offset

    def pack(self, true: float) -> float:
        """Return the stored number for a true value, without rounding it."""
        return (true - self.offset) / self.scale if self.scale else true


_NO_PACKING = _Packing()


@dataclass(frozen=True)
class Decoder:
    """A function from raw numbers to true values.

    It mends the sign, blanks the fill values and whatever is outside the valid range, and then unpacks. So
    `fills` and `valid` are in raw units.
    """

    wrap: float = 0.0  # what is added to a number whose sign is misread
    fills: tuple[Interval, ...] = ()
    valid: Interval | None = None
    packing: _Packing = _NO_PACKING
    notice: str | None = None  # about the valid range, to be given if the band is used

    def __call__(self, raw: Array) -> Array:
        """Return the true values as a new array of floats, with NaN for those that are missing."""
        values = np.array(raw, dtype=float)
        if self.wrap:
            misread = values < 0 if self.wrap > 0 else values >= -self.wrap / 2
            values[misread] += self.wrap
        missing = ~(np.abs(values) < _SMALLEST_IMPLIED_FILL)
        for fill in self.fills:
            if fill.low == fill.high:
                missing |= values == fill.low
            else:
                missing |= fill.contains(values)
        if self.valid is not None:
            missing |= ~self.valid.contains(values)
        values[missing] = np.nan
        if self.packing == _NO_PACKING:
            return values
        return values * self.packing.scale + self.packing.offset


@dataclass(frozen=True)
class _StoredType:
    """The type of a band's stored numbers, and the way from them to the raw ones."""

    dtype: np.dtype[np.generic]
    unsigned: bool | None  # None where the type itself says
    unpacked: _Packing  # the packing that xarray has undone already

    @property
    def integers(self) -> bool:
        """Whether the stored numbers are of an integer type."""
        return self.dtype.kind in "iu"

    @property
    def modulus(self) -> float:
        """The difference between the signed and the unsigned meaning of the same bits."""
        return 2.0 ** (8 * self.dtype.itemsize)

    @property
    def wrap(self) -> float:
        """What must be added to a raw number whose sign is misread, or zero if none can be."""
        if self.unsigned is None or self.unpacked != _NO_PACKING:
            return 0.0
        return self.modulus if self.unsigned else -self.modulus

    def with_sign(self, number: float) -> float:
        """Return an attribute's number with the sign that the cells are meant to have."""
        if self.unsigned is None or not math.isfinite(number):
            return number
        if self.unsigned:
            return number + self.modulus if number < 0 else number
        return number - self.modulus if number >= self.modulus / 2 else number

    def to_raw(self, stored: Interval) -> Interval:
        """Return the raw numbers that an interval of stored ones has become, allowing for rounding."""
        if not self.integers:
            if self.unpacked != _NO_PACKING:
                stored = stored.mapped(self.unpacked.unpack)
            return stored.widened(relative=_FLOAT32_ROUNDING)
        if self.unpacked == _NO_PACKING:
            return stored
        # Just under half a unit allows for rounding, and takes in no other integer.
        return stored.widened(absolute=0.49).mapped(self.unpacked.unpack)


def decoder_for(
    attrs: Attributes,
    stored_dtype: str,
    read_cells: Callable[[], Array],
    name: str,
    *,
    applied: Attributes | None = None,
    netcdf: bool = False,
    computed: bool = False,
) -> Decoder:
    """Return the decoder for one band.

    Parameters
    ----------
    attrs
        The attributes that are still to be obeyed.
    stored_dtype
        The type of the numbers in the file.
    read_cells
        Gives some of the raw numbers. It is called only if there is a valid range to settle.
    name
        The band's name in notices.
    applied
        The attributes that xarray has obeyed already.
    netcdf
        Whether NetCDF's default fill values hold.
    computed
        Whether the array has no file behind it, and so may have kept the range of the one it came from.
    """
    applied = applied or {}
    dtype = np.dtype(stored_dtype)
    declared = declared_range(attrs)
    unsigned = _is_unsigned(dtype, {**applied, **attrs}, declared)
    stored = _StoredType(dtype, unsigned, _Packing.declared_in(applied))
    packing = _Packing.declared_in(attrs)

    codes = [code for key in _FILL_ATTRIBUTES for code in numbers_in(attrs.get(key))]
    if netcdf and "_FillValue" not in attrs and applied.get("_FillValue") is None:
        codes += numbers_in(_DEFAULT_FILLS.get(dtype.str[1:]))
    decoder = Decoder(stored.wrap, _fill_intervals(codes, stored))

    if declared != Interval():
        cells = decoder(read_cells())
        candidates = _raw_ranges(declared, attrs, stored, packing)
        valid, notice = settle_range(candidates, cells, declared, name, computed)
        decoder = replace(decoder, valid=valid, notice=notice)
    # The packing comes last, because the range had to be compared with raw numbers.
    return replace(decoder, packing=packing)


def _is_unsigned(dtype: np.dtype[np.generic], attrs: Attributes, valid: Interval) -> bool | None:
    """Return whether the attributes make a band's integers unsigned, or None if they leave it to the type."""
    declared = str(attrs.get("_Unsigned")).lower()
    if dtype.kind in "iu" and declared == "true":
        return True
    if dtype.kind in "iu" and declared == "false":
        return False if dtype.kind == "u" else None
    # Before _Unsigned, a valid range was how bytes were marked.
    if dtype == np.int8 and valid.low >= 0 and 127 < valid.high <= 255:
        return True
    return None


def _fill_intervals(codes: list[float], stored: _StoredType) -> tuple[Interval, ...]:
    """Return the intervals of raw numbers that stand for some fill values."""
    fills = set()
    for code in map(stored.with_sign, codes):
        if not abs(code) < _SMALLEST_IMPLIED_FILL:
            continue
        fill = Interval(code, code)
        exact = stored.integers or (code.is_integer() and abs(code) <= _FLOAT32_EXACT)
        if not exact:
            fill = fill.widened(relative=_FLOAT32_ROUNDING)
        fills.add(fill)
        if stored.unpacked != _NO_PACKING:
            fills.add(stored.to_raw(fill))
    return tuple(sorted(fills))


def _raw_ranges(
    declared: Interval, attrs: Attributes, stored: _StoredType, packing: _Packing
) -> list[Interval]:
    """Return the intervals of raw numbers that a valid range may mean, with the likelier first."""
    as_stored = stored.to_raw(Interval(stored.with_sign(declared.low), stored.with_sign(declared.high)))
    if stored.unpacked != _NO_PACKING:
        packing = stored.unpacked
    if packing == _NO_PACKING:
        return [as_stored]
    packed = declared.widened(relative=_FLOAT32_ROUNDING).mapped(packing.pack)
    if stored.integers:
        packed = packed.widened(absolute=0.5)  # packing rounds to the nearest integer
    return candidate_ranges(attrs, stored.integers, as_stored, stored.to_raw(packed))


def refuse_unless_real(dtype: str, name: str) -> None:
    """Raise an InputError unless a band's type is boolean, integer or floating point."""
    if dtype.startswith("complex"):
        raise InputError(
            f"{name} holds complex numbers. Pass their magnitude or their real part as an array: abs(array) "
            "or array.real."
        )
    if np.dtype(dtype).kind not in "biuf":
        raise InputError(f"{name} holds {dtype}, not numbers. Convert it to numbers, or leave it out.")


def representative_cells(read: Callable[[slice, slice], Array], shape: tuple[int, ...]) -> Array:
    """Return the cells of some windows spread over a band, or all of a small one, as a flat array."""
    windows = [
        read(rows, columns) for rows in _spread_slices(shape[0]) for columns in _spread_slices(shape[1])
    ]
    return np.concatenate([window.ravel() for window in windows])


def _spread_slices(size: int) -> list[slice]:
    """Return a few slices spread evenly along an axis, or one for the whole of a short axis."""
    if size <= _WINDOW_SIDE * _WINDOWS_PER_AXIS:
        return [slice(0, size)]
    middles = [int((k + 0.5) * size / _WINDOWS_PER_AXIS) for k in range(_WINDOWS_PER_AXIS)]
    return [slice(middle - _WINDOW_SIDE // 2, middle + _WINDOW_SIDE // 2) for middle in middles]
