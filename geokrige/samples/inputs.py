"""Readings from whatever holds them: a table, stations, or a raster to downscale."""

from __future__ import annotations

import os
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path
from typing import TypeGuard, cast

import xarray as xr
from pyproj import CRS

from geokrige.aliases import FeaturesLike, StrPath, ValuesLike
from geokrige.gis.covariates import Band
from geokrige.gis.points.formats.stations import holds_stations
from geokrige.gis.rasters.coordinate_names import Labelled, holds_points
from geokrige.gis.rasters.file_bands import is_raster
from geokrige.samples.date_columns import TimeOptions
from geokrige.samples.raster_inputs import read_coarse_raster
from geokrige.samples.readings import Readings, by_date, read_columns
from geokrige.samples.xarray_inputs import HAS_DIMENSIONS, Names, read_coarse_array, read_stations

_RASTER_SUFFIXES = {
    *(".tif", ".tiff", ".vrt", ".img", ".asc", ".grd"),
    *(".nc", ".nc4", ".grib", ".grb", ".grib2", ".grb2"),
}

InputLike = FeaturesLike | Labelled | Band


def read_input(
    points: InputLike,
    value: ValuesLike | None,
    crs: CRS | None,
    time: TimeOptions,
    covariate_names: Collection[str] = (),
) -> Readings:
    """Read the first two arguments of `fit`. A Dataset's `covariate_names` are not taken for the value."""
    if _is_labelled(points, value):
        time.refuse(HAS_DIMENSIONS)
        names = cast(Names | None, value)
        if holds_points(points):
            return read_stations(points, names, crs)
        return read_coarse_array(points, names, covariate_names)
    if is_raster_input(points):
        return read_coarse_raster(points, value, time)
    return _with_dates(read_columns(cast(FeaturesLike, points), value, crs), time)


def _is_labelled(points: object, value: object) -> TypeGuard[Labelled]:
    """Return whether the points are an xarray object, rather than a DataArray that is just (n, 2) numbers."""
    coordinates = isinstance(points, xr.DataArray) and points.ndim == 2 and points.shape[1] in (2, 3)
    numbers = value is not None and not isinstance(value, str)
    return isinstance(points, Labelled) and not (coordinates and numbers)


def is_raster_input(points: object) -> TypeGuard[StrPath | Band]:
    """Return whether the points are a raster, whose cells are to be downscaled."""
    if not isinstance(points, str | os.PathLike):
        return isinstance(points, Band)
    if Path(points).suffix.lower() not in _RASTER_SUFFIXES:
        return False
    return not holds_stations(points) and is_raster(points)


def _with_dates(readings: Readings, time: TimeOptions) -> Readings:
    """Give a table's readings the dates that the option names, or those that a station file itself does."""
    if time.time is not None:
        return by_date(readings, time)
    column = readings.features.time_column
    if column is None:
        return readings
    if readings.features.table[column].nunique() > 1:
        return by_date(readings, replace(time, time=column))
    if readings.axes.stacked:
        return readings
    # One date makes no stack, but the layer still takes that date's step of a covariate.
    times = by_date(readings, TimeOptions(column)).axes.times
    return replace(readings, axes=replace(readings.axes, times=times))
