"""A table with a row for each station and date, as a layer for each date."""

from __future__ import annotations

import calendar
import datetime
import re
from dataclasses import dataclass
from typing import cast

import numpy as np
import pandas as pd

from geokrige.aliases import Array, SupportsArray
from geokrige.errors import InputError, listing
from geokrige.fitting.readings import Axes, Readings, Variable
from geokrige.gis.columns import find_column, fold
from geokrige.gis.dates import as_dates, date_names, looks_like_dates, order_of
from geokrige.gis.points.features import Features
from geokrige.notices import notice

TimeLike = str | list[str] | tuple[str, ...] | SupportsArray

MOST_LAYERS = 65_535
# The names of a date's parts, and what is written before each.
_PARTS = (
    ("y|yy|yyyy|yr|year|jahr|ann[eé]e|a[nñ]o|anno|jaar", ""),
    ("doy|dayofyear|yday|jday|julian|julianday", " day "),
    ("mo|mon|month|monat|mois|mes|mese|maand", "-"),
    ("d|dd|dy|day|tag|jour|d[ií]a|giorno|dag", "-"),
    ("h|hh|hr|hour|stunde|heure|hora|uur", " "),
    ("mi|min|minute", ":"),
    ("s|ss|sec|second", ":"),
)


@dataclass(frozen=True, eq=False)
class TimeOptions:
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
        if self.time is not None:
            raise InputError(f"time names a table's column, and cannot apply to {source}. Leave it out.")


def _part(name: object) -> int | None:
    """The position in `_PARTS` of the part of a date that a column is named for."""
    return next(
        (k for k, (words, _) in enumerate(_PARTS) if re.fullmatch(words, re.sub(r"[\W_]", "", fold(name)))),
        None,
    )


def _from_numbers(numbers: pd.DataFrame) -> list[str]:
    """Columns are what they are named for. If none is named for a part, they are in the parts' order."""
    named = list(map(_part, numbers.columns))
    for k, name in enumerate(numbers.columns):
        if fold(name) in ("m", "mm"):  # the month, unless that has come already
            named[k] = 5 if 2 in named[:k] else 2
    parts = (
        [k for k in named if k is not None]
        if named != [None] * len(named)
        else [0, 2, 3, 4, 5, 6][: len(named)]
    )
    whole = sorted(parts) in ([0, 2, 3, 4, 5, 6][: len(named)], [0, 1, 4, 5, 6][: len(named)])
    if (
        len(parts) < len(named)
        or not whole
        or not numbers.iloc[:, parts.index(0)].dropna().between(1500, 2500).all()
    ):
        raise InputError(
            "Several columns as time must be a year of four digits, with month and day or the day of the "
            "year, and "
            f"perhaps hour and minute; not: {listing(numbers.columns)}. Rename them so, or make one "
            "column of dates."
        )
    texts = []
    for row in numbers.fillna(1).to_numpy(float):
        own = dict(zip(parts, row))
        if 1 in own and 1 <= own[1] <= 365 + calendar.isleap(int(own[0])):
            day = datetime.date(int(own[0]), 1, 1) + datetime.timedelta(own.pop(1) - 1)
            own |= {2: day.month, 3: day.day}
        texts.append("".join(f"{_PARTS[k][1]}{own[k]:02g}" for k in sorted(own)) + ":00" * (max(own) == 4))
    return texts


def _joined(table: pd.DataFrame) -> pd.Series:
    """Columns of year, month, day, hour and minute, or of a date and a time of day, as one."""
    codes = table.groupby(list(table.columns), sort=False, dropna=False).ngroup().to_numpy()
    rows = table.iloc[np.unique(codes, return_index=True)[1]]
    numbers = rows.apply(pd.to_numeric, errors="coerce") if "M" not in [t.kind for t in rows.dtypes] else None
    if numbers is not None and numbers.isna().equals(rows.isna()):
        texts = _from_numbers(numbers)
    else:
        hours = [_part(name) == 4 and rows[name].dtype.kind in "iuf" for name in rows.columns]
        texts = [
            " ".join(
                f"{part:g}:00" if hour else str(part).removesuffix(" 00:00:00")
                for part, hour in zip(row, hours)
            )
            for row in rows.itertuples(index=False)
        ]
    return pd.Series(np.where(rows.isna().any(axis=1), "", texts)[codes])


def _columns(features: Features, time: TimeLike | None) -> list[str]:
    """Those that an option names. There are none if it holds the dates themselves."""
    listed = isinstance(time, list | tuple) and len(time) < 7 and all(isinstance(name, str) for name in time)
    names = [time] if isinstance(time, str) else list(cast(list[str], time)) if listed else []
    if listed and len(names) == len(features) and not set(names) & set(features.table.columns):
        return []
    return [find_column(name, features.table.columns, features.source) for name in names]


def dates_of(features: Features, options: TimeOptions) -> Array:
    time, table, names = options.time, features.table, _columns(features, options.time)
    if not names:
        if np.shape(cast(Array, time)) != (len(table),):
            raise InputError(f"time must be a column's name, or {len(table):,} dates, one to a point.")
        return as_dates(pd.Series(time), "time", options.date_format)
    column = table[names[0]] if len(names) == 1 else _joined(pd.DataFrame(table[names]))
    return as_dates(column, f"column {listing(map(repr, names))}", options.date_format)


def by_date(readings: Readings, options: TimeOptions) -> Readings:
    if readings.axes.stacked:
        raise InputError(
            "time makes a layer of each date, so it cannot be combined with several values. Krige one at "
            "a time."
        )
    dates = dates_of(readings.features, options)
    (variable,) = readings.variables
    rows = np.flatnonzero(~np.isnat(dates))
    if not len(rows):
        raise InputError(f"No row of {readings.features.source} has a date. Name another column as time.")
    if undated := int((np.isnat(dates) & np.isfinite(variable.values)).sum()):
        notice(f"Dropped {undated:,} of {len(dates):,} samples of {variable.name!r}, which have no date.")
    rows = rows[np.argsort(dates[rows], kind="stable")]
    times, starts = np.unique(dates[rows], return_index=True)
    names = date_names(times)
    if not options.continuous and (
        len(times) > MOST_LAYERS or (len(times) > 20 and len(rows) < 2 * len(times))
    ):
        raise InputError(
            f"The {len(rows):,} rows have {len(times):,} different times, such as {listing(names[:2])}, "
            "and each would "
            f"be a layer; the limit is {MOST_LAYERS:,}, each with several samples. Round the times, to "
            "days for example, or pass space_time=True."
        )
    variables = [
        Variable(name, variable.values[own], variable.units, own)
        for name, own in zip(names, np.split(rows, starts[1:]))
    ]
    columns = tuple(_columns(readings.features, options.time))
    form = options.date_format or (
        order_of(readings.features.table[columns[0]], dates) if len(columns) == 1 else None
    )
    return Readings(
        readings.features,
        variables,
        Axes.stack(names),
        None,
        None,
        columns,
        form,
        variable.name,
    )


def repeats_hint(features: Features, first: Array, second: Array, dated: bool) -> str:
    """What tells apart some pairs of rows that share a place, as advice."""
    table = features.table
    first = first[:2000]
    second = second[:2000]
    differing = [
        name
        for name, column in table.items()
        if column.dtype.name != "geometry"
        and (column.iloc[first].astype(str).to_numpy() != column.iloc[second].astype(str).to_numpy()).mean()
        > 0.5
    ]
    for name in differing:
        if not dated and looks_like_dates(table[name].iloc[second], name):
            return (
                f" They differ in {name!r}. For a layer for each date pass time={name!r} (--time), or "
                "keep one date with where (--where)."
            )
    for name in differing:
        if re.search("depth|horizon|tiefe|prof|level|layer|analyte|param", fold(name)):
            return (
                f" They differ in {name!r}. Keep one kind with "
                f"read_points(where={{{name!r}: ...}}) (--where)."
            )
    return ""
