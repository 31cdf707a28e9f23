"""A secondary variable's readings, with a layer for each of the primary's."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import xarray as xr
from pyproj import CRS

from geokrige.aliases import Array
from geokrige.errors import InputError, listing
from geokrige.gis.columns import fold
from geokrige.gis.dates import date_names, looks_like_dates
from geokrige.notices import notice
from geokrige.samples.axes import Axes
from geokrige.samples.date_columns import TimeOptions, read_dates_like, without_remedy
from geokrige.samples.duplicates import differing_columns
from geokrige.samples.inputs import read_input
from geokrige.samples.readings import Readings, Variable
from geokrige.samples.secondary import Secondary
from geokrige.samples.xarray_inputs import read_array_with_gaps
from geokrige.solvers.sites import distinct_places


def read_secondary(secondary: Secondary, primary: Readings, crs: CRS | None) -> Readings:
    """Read a secondary, named by its `quantity`. One that has no dates or layers serves every layer."""
    dataset = _dataset_with(secondary.value, primary) if secondary.points is None else None
    points = secondary.points if dataset is None else dataset
    if dataset is not None and primary.known_cells is not None:  # its cells are points, as the value's are
        readings = read_array_with_gaps(dataset, str(secondary.value), ())
    elif points is None:
        values, name = primary.features.column(secondary.value, "secondary")
        readings = Readings(primary.features, [Variable(name, values)], Axes.single(name), primary.dates)
    else:
        readings = read_input(points, secondary.value, crs, TimeOptions(continuous=True))
        if not readings.axes.stacked and primary.axes.times is not None:
            readings = _with_own_dates(readings, primary)
    axes = replace(primary.axes, quantity=readings.quantity)
    return replace(readings, variables=_variables_like(readings, primary), axes=axes)


def _dataset_with(value: object, primary: Readings) -> xr.Dataset | None:
    """Return the primary's Dataset, if a secondary is a variable of it that is no column of its stations."""
    if (
        primary.origin is None
        or not isinstance(primary.origin.data, xr.Dataset)
        or not isinstance(value, str)
    ):
        return None
    data = primary.origin.data
    is_column = fold(value) in map(fold, primary.features.table.columns)
    is_variable = fold(value) in map(fold, data.data_vars)
    return data if is_variable and not is_column else None


def _with_own_dates(readings: Readings, primary: Readings) -> Readings:
    """Give another table the dates in its own columns, if it has any."""
    features = readings.features
    columns = primary.dates.columns if primary.dates else ()
    try:
        dates = read_dates_like(features, columns, primary.dates.date_format if primary.dates else None)
    except InputError as error:
        raise InputError(f"{without_remedy(error)} Write the secondary's dates as 2020-01-31.") from None
    if dates is not None:
        return replace(readings, dates=dates)
    xyz, rows = features.coordinates()
    if not len(rows):
        return readings
    names, repeats = differing_columns(features, rows, distinct_places(xyz[:, :2])[1])
    for name in names:
        if looks_like_dates(features.table[name].iloc[repeats], name):
            raise InputError(
                f"The secondary's rows in {features.source} repeat their places and differ in {name!r}, "
                f"which looks like their dates. Rename that column to "
                f"{listing(map(repr, columns or ['date']))}."
            )
    return readings


def _variables_like(readings: Readings, primary: Readings) -> list[Variable]:
    """Return a secondary's variables in the order of the primary's layers, or its one column with dates."""
    wanted = primary.axes
    if readings.dates is None and not readings.axes.stacked:
        return readings.variables * len(wanted.names)
    if readings.dates is not None and wanted.times is not None:
        valued = np.isfinite(readings.variables[0].values)
        _check_shared_dates(readings, readings.dates.times[valued], wanted.times)
        return readings.variables
    if readings.dates is None and readings.axes.names == wanted.names:
        return readings.variables
    times = readings.axes.times
    if times is None or wanted.times is None or len(np.unique(times)) < len(times):
        raise InputError(
            f"A Secondary is one variable, and {readings.features.source} gives several layers that are not "
            "the value's own or its dates. Pick one."
        )
    counts = [np.isfinite(variable.values).sum() for variable in readings.variables]
    _check_shared_dates(readings, np.repeat(times, counts), wanted.times)
    by_date = dict(zip(times.tolist(), readings.variables))
    absent = readings.variables[0]._replace(values=np.full(len(readings.features), np.nan))
    return [by_date.get(time, absent) for time in wanted.times.tolist()]


def _check_shared_dates(readings: Readings, times: Array, wanted: Array) -> None:
    """Tell of a secondary's readings, each with one of `times`, that are on none of the primary's dates."""
    paired = np.isin(times, wanted)
    others = np.unique(times[~paired & ~np.isnat(times)])
    if paired.any() and not paired.all():
        examples = f", such as {listing(date_names(others[:3]))}" if len(others) else ""
        notice(
            f"{(~paired).sum():,} of {len(times):,} readings of the secondary {readings.quantity!r} are not "
            f"used, since they are not at one of the value's times{examples}. If they belong to the same "
            "round of sampling, give them the value's date."
        )
    if len(times) and not paired.any():
        raise InputError(
            f"The secondary {readings.quantity!r} has none of the value's dates. It has "
            f"{listing(date_names(others), 3) or 'none'}, and the value {listing(date_names(wanted), 3)}. "
            "Give both the same times, or drop its dates to use it on every date."
        )
