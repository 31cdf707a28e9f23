"""The dates of a table's rows, from one column, from columns of their parts, or from an array."""

from __future__ import annotations

import calendar
import datetime
import re
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from typing import cast

import numpy as np
import pandas as pd

from geokrige.aliases import Array, SupportsArray
from geokrige.errors import InputError, listing
from geokrige.gis.columns import find_column, fold
from geokrige.gis.dates import as_dates, order_of
from geokrige.gis.points.features import Features

TimeLike = str | list[str] | tuple[str, ...] | SupportsArray


class Part(IntEnum):
    """A part of a date, in the order of writing."""

    YEAR = 0
    DAY_OF_YEAR = 1
    MONTH = 2
    DAY = 3
    HOUR = 4
    MINUTE = 5
    SECOND = 6


_NAMES = {
    Part.YEAR: "y|yy|yyyy|yr|year|jahr|ann[eé]e|a[nñ]o|anno|jaar",
    Part.DAY_OF_YEAR: "doy|dayofyear|yday|jday|julian|julianday",
    Part.MONTH: "mo|mon|month|monat|mois|mes|mese|maand",
    Part.DAY: "d|dd|dy|day|tag|jour|d[ií]a|giorno|dag",
    Part.HOUR: "h|hh|hr|hour|stunde|heure|hora|uur",
    Part.MINUTE: "mi|min|minute",
    Part.SECOND: "s|ss|sec|second",
}
_WRITTEN_BEFORE = dict(zip(Part, ("", " day ", "-", "-", " ", ":", ":")))
_BY_MONTH: list[Part] = [part for part in Part if part is not Part.DAY_OF_YEAR]
_BY_DAY_OF_YEAR = [part for part in Part if part not in (Part.MONTH, Part.DAY)]


@dataclass(frozen=True, eq=False)
class TimeOptions:
    """Where a table has its dates, and how they are written."""

    time: TimeLike | None = None
    date_format: str | None = None
    continuous: bool = False  # whether the dates are for one model, and so may be many with few readings each

    def __post_init__(self) -> None:
        if self.date_format is not None and (self.time is None or not isinstance(self.date_format, str)):
            raise InputError(
                "date_format is text that says how the column named by time is written. Pass both, or "
                "neither."
            )

    def refuse(self, source: str) -> None:
        """Refuse `time` for a source that is no table."""
        if self.time is not None:
            raise InputError(f"time names a table's column, and cannot apply to {source}. Leave it out.")


@dataclass(frozen=True, eq=False)
class DateColumn:
    """The date of each row of a table, or NaT, and how those were read."""

    times: Array
    columns: tuple[str, ...]  # none if the dates came as an array
    date_format: str | None  # as it was given, or as the dates showed it to be

    @cached_property
    def _order(self) -> Array:
        """The rows by date, and those of one date in their own order."""
        return np.argsort(self.times, kind="stable")

    def rows_at(self, date: np.datetime64) -> Array:
        """Return the rows of one date, in rising order."""
        first = np.searchsorted(self.times, date, "left", self._order)
        last = np.searchsorted(self.times, date, "right", self._order)
        return self._order[first:last]


def read_date_column(features: Features, options: TimeOptions) -> DateColumn:
    """Read the dates that the option `time` names or holds."""
    table = features.table
    names = _column_names(features, options.time)
    if not names:
        if np.shape(cast(Array, options.time)) != (len(table),):
            raise InputError(f"time must be a column's name, or {len(table):,} dates, one to a point.")
        times = as_dates(pd.Series(options.time), "time", options.date_format)
        return DateColumn(times, (), options.date_format)
    label = f"column {listing(map(repr, names))}"
    if len(names) > 1:
        times = as_dates(_joined(pd.DataFrame(table[names])), label, options.date_format, features.file_rows)
        return DateColumn(times, tuple(names), options.date_format)
    column = table[names[0]]
    times = as_dates(column, label, options.date_format, features.file_rows)
    return DateColumn(times, tuple(names), options.date_format or order_of(column, times))


def read_dates_like(
    features: Features, columns: tuple[str, ...], date_format: str | None
) -> DateColumn | None:
    """Read another table's dates from columns named as the samples' are, or else from date or time.

    They are taken as written in the samples' format, if that suits them. Returns None if there is no such
    column.
    """
    present = set(map(fold, features.table.columns))
    candidates = (names for names in (columns, ("date",), ("time",)) if names)
    names = next((names for names in candidates if present >= set(map(fold, names))), None)
    if names is None:
        return None
    time = list(names) if len(names) > 1 else names[0]
    try:
        return read_date_column(features, TimeOptions(time, date_format))
    except InputError:
        if date_format is None:
            raise
    return read_date_column(features, TimeOptions(time))


def without_remedy(refusal: InputError) -> str:
    """Return the cause for which some dates were refused, for a table that `date_format` does not reach."""
    return re.split(" Say which| Correct it", str(refusal))[0]


def _column_names(features: Features, time: TimeLike | None) -> list[str]:
    """Return the columns that an option names. There are none if it holds the dates themselves."""
    columns = features.table.columns
    if isinstance(time, str):
        return [find_column(time, columns, features.source)]
    if not isinstance(time, list | tuple) or len(time) >= len(Part):
        return []
    if not all(isinstance(name, str) for name in time):
        return []
    if len(time) == len(features) and not set(time) & set(columns):
        return []
    return [find_column(name, columns, features.source) for name in time]


def _joined(table: pd.DataFrame) -> pd.Series:
    """Join columns of year, month, day, hour and minute, or of a date and a time of day, into one of text."""
    codes = table.groupby(list(table.columns), sort=False, dropna=False).ngroup().to_numpy()
    distinct = table.iloc[np.unique(codes, return_index=True)[1]]
    has_dates = any(dtype.kind == "M" for dtype in distinct.dtypes)
    numbers = None if has_dates else distinct.apply(pd.to_numeric, errors="coerce")
    if numbers is not None and numbers.isna().equals(distinct.isna()):
        parts = _parts_of(numbers)
        texts = [_written(dict(zip(parts, row))) for row in numbers.fillna(1).to_numpy(float)]
    else:
        texts = _side_by_side(distinct)
    return pd.Series(np.where(distinct.isna().any(axis=1), "", texts)[codes])


def _side_by_side(table: pd.DataFrame) -> list[str]:
    """Write each row's cells one after the other, with a number of hours as a time of day."""
    hours = [_part_named(name) is Part.HOUR and table[name].dtype.kind in "iuf" for name in table.columns]

    def text(cell: object, is_hour: bool) -> str:
        return f"{cell:g}:00" if is_hour else str(cell).removesuffix(" 00:00:00")

    return [" ".join(map(text, row, hours)) for row in table.itertuples(index=False)]


def _part_named(name: object) -> Part | None:
    """Return the part of a date that a column is named for."""
    word = re.sub(r"[\W_]", "", fold(name))
    return next((part for part, names in _NAMES.items() if re.fullmatch(names, word)), None)


def _parts_of(numbers: pd.DataFrame) -> list[Part]:
    """Return the part in each column: what it is named for, or if none is named, the next in order."""
    count = len(numbers.columns)
    parts: list[Part] = []
    for name in numbers.columns:
        part = _part_named(name)
        if fold(name) in ("m", "mm"):
            part = Part.MINUTE if Part.MONTH in parts else Part.MONTH
        if part is not None:
            parts.append(part)
    parts = parts or _BY_MONTH[:count]
    whole = len(parts) == count and sorted(parts) in (_BY_MONTH[:count], _BY_DAY_OF_YEAR[:count])
    if not whole or not numbers.iloc[:, parts.index(Part.YEAR)].dropna().between(1500, 2500).all():
        raise InputError(
            "Several columns as time must be a year of four digits, with month and day or the day of the "
            f"year, and perhaps hour and minute; not: {listing(numbers.columns)}. Rename them so, or make "
            "one column of dates."
        )
    return parts


def _written(parts: dict[Part, float]) -> str:
    """Write the parts of one date as ISO text. Those that make no date stay visible, for the refusal."""
    year = int(parts[Part.YEAR])
    if 1 <= parts.get(Part.DAY_OF_YEAR, 0) <= 365 + calendar.isleap(year):
        day = datetime.date(year, 1, 1) + datetime.timedelta(parts.pop(Part.DAY_OF_YEAR) - 1)
        parts |= {Part.MONTH: day.month, Part.DAY: day.day}
    if max(parts) is Part.HOUR:
        parts[Part.MINUTE] = 0
    return "".join(f"{_WRITTEN_BEFORE[part]}{parts[part]:02g}" for part in sorted(parts))
