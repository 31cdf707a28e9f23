"""NetCDF files of stations, as a row for each reading. CF has several layouts for them."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping
from pathlib import Path

import geopandas
import numpy as np
import shapely
import xarray as xr

from geokrige.aliases import Array, StrPath
from geokrige.errors import InputError
from geokrige.gis.points.options import ReadOptions
from geokrige.gis.points.provenance import Provenance, Table
from geokrige.gis.rasters.arrays import decoded
from geokrige.gis.rasters.coordinate_names import coordinate_names, holds_points
from geokrige.gis.rasters.layout import placed_coordinates
from geokrige.gis.rasters.times import cf_dates
from geokrige.gis.rasters.xarray_files import is_netcdf, open_netcdf

MOST_READINGS = 20_000_000

Sizes = Mapping[Hashable, int]
Variables = Mapping[Hashable, xr.Variable]


def holds_stations(path: StrPath) -> bool:
    """Return whether a file is a NetCDF of stations. A grid is not, nor is a file that cannot be opened."""
    if not is_netcdf(path):
        return False
    try:
        with open_netcdf(path) as data:
            return holds_points(data)
    except InputError:
        return False


def read_station_file(path: Path, kind: str, options: ReadOptions) -> Table:
    """Return a row for each reading, with the variables' units and the name of the column of dates."""
    options.refuse(path, "layer", "encoding")
    with open_netcdf(path) as data:
        if not holds_points(data):
            raise InputError(
                f"{path.name} holds a grid, not stations. Pass its path to fit or krige to downscale it."
            )
        data = _unragged(data, data[coordinate_names(data)[0]].dims[0])
        places = placed_coordinates(data)
        variables = _variables_of(data)
        sizes = _sizes_of_readings(variables, places.x.dims[0], path.name)
        # A dimension counts its positions, unless a variable of its name replaces them.
        columns = {str(dim): _for_each_reading(np.arange(size), (dim,), sizes) for dim, size in sizes.items()}
        for name, variable in variables.items():
            if set(variable.dims) <= set(sizes):
                columns[str(name)] = _for_each_reading(_cells(data[name]), variable.dims, sizes)
        points = shapely.points(places.x.values.astype(float), places.y.values.astype(float))
        geometry = _for_each_reading(points, places.x.dims, sizes)
        time_column = _time_column(columns, sizes, data)
    frame = geopandas.GeoDataFrame(columns, geometry=geometry, crs=places.crs)
    return Table(frame, Provenance(path.name, units=_units(variables), time_column=time_column))


def _unragged(data: xr.Dataset, station: Hashable) -> xr.Dataset:
    """Repeat each station's variables for its readings, where those lie along a dimension of their own.

    In CF's contiguous layout a variable counts each station's readings, and in the indexed layout one gives
    each reading's station.
    """
    for name, variable in data.variables.items():
        along = variable.attrs.get("sample_dimension")
        if along in data.dims and variable.dims == (station,):
            stations = np.repeat(np.arange(variable.size), variable.values.astype(int))
            data = data.isel({along: slice(len(stations))})
        elif variable.attrs.get("instance_dimension") == station and variable.ndim == 1:
            along = variable.dims[0]
            used = (variable.values >= 0) & (variable.values < data.sizes[station])
            data = data.isel({along: used})
            stations = variable.values[used].astype(int)
        else:
            continue
        return data.drop_vars([name]).isel({station: xr.Variable(along, stations)})
    return data


def _variables_of(data: xr.Dataset) -> Variables:
    """Return the variables that are neither scalars nor the bounds of another."""
    bounds = {variable.attrs.get("bounds") for variable in data.variables.values()}
    return {
        name: variable for name, variable in data.variables.items() if name not in bounds and variable.ndim
    }


def _sizes_of_readings(variables: Variables, station: Hashable, source: str) -> Sizes:
    """Return the dimensions of the largest variable that the stations have, and refuse one too large."""
    at_stations = [variable for variable in variables.values() if station in variable.dims]
    sizes = max(at_stations, key=lambda variable: variable.size).sizes
    count = math.prod(sizes.values())
    if count > MOST_READINGS:
        raise InputError(
            f"{source} has {count:,} readings; the limit is {MOST_READINGS:,}. Open it with xarray, select "
            "some, and use .krige()."
        )
    return sizes


def _for_each_reading(values: Array, dims: tuple[Hashable, ...], sizes: Sizes) -> Array:
    """Return values on some of the readings' dimensions as a column, repeated along the others."""
    positions = xr.Variable(dims, np.arange(values.size).reshape(values.shape)).set_dims(sizes)
    return values.ravel()[positions.transpose(*sizes).values.ravel()]


def _cells(array: xr.DataArray) -> Array:
    """Return a variable's values as text, dates or unpacked numbers. Plain identifiers stay integers."""
    if array.dtype.kind == "S":
        return np.char.decode(array.values, errors="replace")
    if array.dtype.kind not in "iuf":
        return array.values
    if array.dtype.kind in "iu" and array.attrs.keys() <= {"long_name", "cf_role", "standard_name"}:
        return array.values
    values = decoded(array).values
    calendar = str(array.attrs.get("calendar", "standard"))
    dates = cf_dates(np.nan_to_num(values), str(array.attrs.get("units")), calendar)
    return values if dates is None else np.where(np.isnan(values), np.datetime64("NaT"), dates)


def _units(variables: Variables) -> dict[str, str]:
    """Return the units of the variables that state any."""
    units = {str(name): variable.attrs.get("units") for name, variable in variables.items()}
    return {name: unit for name, unit in units.items() if isinstance(unit, str)}


def _time_column(columns: Mapping[str, Array], sizes: Sizes, data: xr.Dataset) -> str | None:
    """Return the first column of dates that is a dimension or is named as the time, or None."""
    for name, cells in columns.items():
        if cells.dtype.kind != "M":
            continue
        if name in sizes or name.lower() == "time" or data[name].attrs.get("standard_name") == "time":
            return name
    return None
