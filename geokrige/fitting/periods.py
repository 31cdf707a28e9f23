"""A table with a row for each station and date, as a layer for each date."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import cast

import numpy as np
import pandas as pd

from geokrige.aliases import Array, SupportsArray
from geokrige.errors import InputError, listing
from geokrige.fitting.readings import Axes, Readings, Variable
from geokrige.gis.columns import find_column, fold
from geokrige.gis.dates import as_dates, date_names, looks_like_dates
from geokrige.gis.points.features import Features
from geokrige.notices import notice

TimeLike = str | list[str] | tuple[str, ...] | SupportsArray

MOST_LAYERS = 65_535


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


def _joined(table: pd.DataFrame) -> pd.Series:
    """Columns of year, month, day, hour and minute, or of a date and a time of day, as one."""
    codes = table.groupby(list(table.columns), sort=False, dropna=False).ngroup().to_numpy()
    rows = table.iloc[np.unique(codes, return_index=True)[1]]
    numbers = rows.apply(pd.to_numeric, errors="coerce") if "M" not in [t.kind for t in rows.dtypes] else None
    if numbers is not None and numbers.isna().equals(rows.isna()):
        if len(table.columns) > 6 or not numbers.iloc[:, 0].dropna().between(1500, 2500).all():
            raise InputError(
                f"Several columns as time must be year, month, day and so on, not: {listing(table.columns)}."
            )
        marks = ["", "-", "-", " ", ":", ":"]
        texts = [
            "".join(f"{mark}{part:02g}" for mark, part in zip(marks, row)) + ":00" * (len(row) == 4)
            for row in numbers.to_numpy(float)
        ]
    else:
        texts = [
            " ".join(str(part).removesuffix(" 00:00:00") for part in row)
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
    dates, (variable,) = dates_of(readings.features, options), readings.variables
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
    return Readings(
        readings.features,
        variables,
        Axes.stack(names),
        None,
        None,
        columns,
        options.date_format,
        variable.name,
    )


def repeats_hint(features: Features, first: Array, second: Array) -> str:
    """What tells apart some pairs of rows that share a place, as advice."""
    table, first, second = features.table, first[:2000], second[:2000]
    differing = [
        name
        for name, column in table.items()
        if column.dtype.name != "geometry"
        and (column.iloc[first].astype(str).to_numpy() != column.iloc[second].astype(str).to_numpy()).mean()
        > 0.5
    ]
    for name in differing:
        if looks_like_dates(table[name].iloc[second], name):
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
