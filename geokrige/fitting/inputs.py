"""Readings from whatever holds them: a table, stations, or a raster to downscale."""

from __future__ import annotations

import os
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TypeGuard, cast

import xarray as xr
from pyproj import CRS

from geokrige.aliases import FeaturesLike, StrPath, ValuesLike
from geokrige.fitting.gaps import read_bands
from geokrige.fitting.labelled import Names, pick_array, read_grid, read_stations
from geokrige.fitting.periods import TimeOptions, by_date
from geokrige.fitting.readings import Readings, read_columns
from geokrige.gis.covariate_lists import as_layers
from geokrige.gis.covariates import Band, files_of
from geokrige.gis.grid import Grid
from geokrige.gis.points.formats.stations import holds_stations
from geokrige.gis.rasters.coordinates import Labelled, holds_points
from geokrige.gis.rasters.files import is_raster
from geokrige.gis.rasters.layout import layout_of

_RASTER_SUFFIXES = (
    ".tif",
    ".tiff",
    ".nc",
    ".nc4",
    ".vrt",
    ".img",
    ".asc",
    ".grd",
    ".grib",
    ".grb",
    ".grib2",
    ".grb2",
)

InputLike = FeaturesLike | Labelled | Band


def is_labelled(points: object, value: object) -> TypeGuard[Labelled]:
    """A DataArray may also be no more than an (n, 2) array."""
    plain = isinstance(points, xr.DataArray) and points.ndim == 2 and points.shape[1] in (2, 3)
    return isinstance(points, Labelled) and not (plain and value is not None and not isinstance(value, str))


def is_raster_input(points: object) -> TypeGuard[StrPath | Band]:
    if not isinstance(points, str | os.PathLike):
        return isinstance(points, Band)
    return (
        Path(points).suffix.lower() in _RASTER_SUFFIXES and not holds_stations(points) and is_raster(points)
    )


def read_input(points: InputLike, value: ValuesLike | None, crs: CRS | None, time: TimeOptions) -> Readings:
    if is_labelled(points, value):
        time.refuse("an xarray object, whose dimensions make the layers")
        if holds_points(points):
            return read_stations(points, cast(Names | None, value), crs)[0]
        layout = layout_of(points)
        alone = isinstance(points, xr.DataArray) and isinstance(value, str)
        array = pick_array(points, None if alone else cast(Names | None, value), {layout.y, layout.x})[0]
        return as_averages(
            read_grid(array.rename(str(value)) if alone else array, layout, downscaled=True), layout.grid
        )
    if is_raster_input(points):
        return read_raster(points, value, time)
    readings = read_columns(cast(FeaturesLike, points), value, crs)
    own = readings.features.table.attrs.get("time") if readings.features.files else None
    if time.time is None and own in readings.features.table.columns:
        if readings.features.table[own].nunique() > 1:
            time = replace(time, time=own)
        elif not readings.axes.stacked:  # one layer, which still takes its date's step
            return replace(
                readings, axes=replace(readings.axes, times=by_date(readings, TimeOptions(own)).axes.times)
            )
    return readings if time.time is None else by_date(readings, time)


def read_raster(
    given: StrPath | Band, value: ValuesLike | None, time: TimeOptions, missing: Sequence[str] = ()
) -> Readings:
    """`value` picks bands, or names the only one. `missing` holds further no-data codes."""
    time.refuse("a raster, whose bands make the layers")
    bands = as_layers(given)
    path = given.path if isinstance(given, Band) else given
    names = (
        [value] if isinstance(value, str | int) else [] if value is None else list(cast(Iterable[str], value))
    )
    if len(bands) == len(names) == 1:
        bands = (replace(bands[0], name=bands[0].name if str(names[0]).isdecimal() else str(names[0])),)
    elif names and isinstance(path, str | os.PathLike):
        steps = [band for band in bands if band.raster and band.raster.series in names]
        bands = tuple(steps) or tuple(
            as_layers(Band(path, int(n) if str(n).isdecimal() else n))[0] for n in names
        )
    source = Path(path).name if isinstance(path, str | os.PathLike) else "the array"
    readings, grid = read_bands(bands, source, missing, downscaled=True)
    return as_averages(
        replace(readings, features=replace(readings.features, files=tuple(files_of(bands)))), grid
    )


def as_averages(readings: Readings, grid: Grid) -> Readings:
    return replace(readings, known_cells=None, support=grid)
