"""What the reading step hands on: places, and the values of one or more layers at them."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from pyproj import CRS

from geokrige.aliases import Array, FeaturesLike, ValuesLike
from geokrige.errors import InputError, listing
from geokrige.gis.dates import date_names
from geokrige.gis.grid import Grid
from geokrige.gis.points.features import Features, as_features
from geokrige.gis.rasters.coordinate_names import Labelled
from geokrige.notices import notice
from geokrige.samples.axes import Axes
from geokrige.samples.date_columns import DateColumn, TimeOptions, read_date_column

MOST_LAYERS = 65_535


class Variable(NamedTuple):
    """A column of values, with one for each row of the features."""

    name: str
    values: Array
    units: str | None = None


class Series(NamedTuple):
    """The readings that will make one set of samples."""

    name: str
    units: str | None
    values: Array
    rows: Array | None  # each reading's row of the features, in rising order; None if they are all, once each
    times: Array | None  # each reading's date


class XarrayOrigin(NamedTuple):
    """The xarray object that readings were taken from."""

    data: Labelled
    array: xr.DataArray  # the values
    variables: list[str]  # those of `data` that make up the values


@dataclass(frozen=True, eq=False)
class Readings:
    """Values at features. There is a variable for each layer, or one variable with a column of `dates`."""

    features: Features
    variables: list[Variable]
    axes: Axes
    dates: DateColumn | None = None
    known_cells: Array | None = None  # when gaps are filled: the (layers, rows, columns) that stay, north-up
    grid: Grid | None = None  # whose cells the readings are, if they are a raster's
    origin: XarrayOrigin | None = None

    @property
    def quantity(self) -> str:
        """What all the layers are readings of."""
        if self.axes.quantity is not None:
            return self.axes.quantity
        return "value" if self.axes.stacked else self.variables[0].name

    @property
    def support(self) -> Grid | None:
        """The grid whose cells the readings average, when a raster is downscaled."""
        return self.grid if self.known_cells is None else None

    def valued(self) -> Array:
        """Return which rows have a value in some layer."""
        result = np.zeros(len(self.features), bool)
        for variable in self.variables:
            result |= np.isfinite(variable.values)
        if self.dates is not None:
            result &= ~np.isnat(self.dates.times)
        return result

    def layer(self, index: int) -> Series:
        """Return the readings of one layer."""
        name = self.axes.names[index]
        date = self.axes.date(index)
        if self.dates is None:
            _, values, units = self.variables[index]
            times = None if date is None else np.broadcast_to(date, len(values))
            return Series(name, units, values, None, times)
        assert date is not None
        _, values, units = self.variables[0]
        rows = self.dates.rows_at(date)
        return Series(name, units, values[rows], rows, self.dates.times[rows])

    def over_time(self) -> Series:
        """Return the readings of all dates as one series, row by row."""
        times = self.axes.times
        if times is None or len(self.axes.dimensions) > 1 or np.isnat(times).any():
            raise InputError(
                "space_time needs one date for each reading. Name their column as time (--time), or pass "
                "stations or rasters whose only other dimension has dates as its coordinate."
            )
        first = self.variables[0]
        if self.dates is not None:
            rows = np.flatnonzero(~np.isnat(self.dates.times))
            return Series(self.quantity, first.units, first.values[rows], rows, self.dates.times[rows])
        count = len(self.features)
        values = np.column_stack([variable.values for variable in self.variables]).ravel()
        rows = np.repeat(np.arange(count), len(times))
        return Series(self.quantity, first.units, values, rows, np.tile(times, count))


def read_columns(points: FeaturesLike, value: ValuesLike | None, crs: CRS | None) -> Readings:
    """Read a point layer or table, with one or more of its columns or their numbers."""
    features = as_features(points, "Point", crs, "the points").for_value(value)
    if value is None:
        raise InputError("value is missing: name the column to krige, or pass its numbers.")
    if isinstance(value, Iterable) and not isinstance(value, str) and not hasattr(value, "shape"):
        value = list(value)  # type: ignore[assignment]
    columns = _several_columns(value, features)
    if columns is None:
        values, name = features.column(value, "value")
        units = features.units.get(name) or getattr(value, "attrs", {}).get("units")
        return Readings(features, [Variable(name, values, units)], Axes.single(name))
    variables = []
    for number, column in enumerate(columns):
        values, name = features.column(column, f"value {number}")
        variables.append(Variable(name, values))
    names = [variable.name for variable in variables]
    if len(set(names)) < len(names) or not names:
        raise InputError(f"value must name each column once, not: {listing(names) or 'none'}.")
    return Readings(features, variables, Axes.of_names(names))


def _several_columns(value: Any, features: Features) -> list[object] | None:
    """Return the name or the numbers of each column, or None if the value is a single one."""
    if np.ndim(value) == 2:
        if hasattr(value, "columns"):
            return [column for _, column in value.items()]
        return list(np.ma.asarray(value).T)
    if np.ndim(value) != 1 or not len(value) or not all(isinstance(item, str) for item in value[:100]):
        return None
    numbers_as_text = len(value) == len(features) and not set(value) & set(features.table.columns)
    return None if numbers_as_text else list(value)


def by_date(readings: Readings, options: TimeOptions) -> Readings:
    """Return the readings of one variable with their column of dates, and a layer for each date."""
    if readings.axes.stacked:
        raise InputError(
            "time makes a layer of each date, so it cannot be combined with several values. Krige one at "
            "a time."
        )
    (variable,) = readings.variables
    dates = read_date_column(readings.features, options)
    dated = ~np.isnat(dates.times)
    if not dated.any():
        raise InputError(f"No row of {readings.features.source} has a date. Name another column as time.")
    undated = int((~dated & np.isfinite(variable.values)).sum())
    if undated:
        notice(f"Dropped {undated:,} of {len(dated):,} samples of {variable.name!r}, which have no date.")
    times = np.unique(dates.times[dated])
    if not options.continuous:
        _check_layer_count(times, int(dated.sum()))
    return replace(readings, axes=replace(Axes.of_dates(times), quantity=variable.name), dates=dates)


def _check_layer_count(times: Array, rows: int) -> None:
    """Refuse dates that are too many, or too thinly sampled, to be a layer each."""
    if len(times) > MOST_LAYERS or (len(times) > 20 and rows < 2 * len(times)):
        raise InputError(
            f"The {rows:,} rows have {len(times):,} different times, such as "
            f"{listing(date_names(times)[:2])}, and each would be a layer; the limit is {MOST_LAYERS:,}, "
            "each with several samples. Round the times, to days for example, or pass space_time=True."
        )
