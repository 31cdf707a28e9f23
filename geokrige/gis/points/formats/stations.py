"""NetCDF files of stations, as a row for each reading. CF has several layouts for them."""

from __future__ import annotations

import math
from collections.abc import Hashable
from pathlib import Path

import geopandas
import numpy as np
import shapely
import xarray as xr

from geokrige.aliases import Array, StrPath
from geokrige.errors import InputError
from geokrige.gis.points.options import ReadOptions
from geokrige.gis.rasters.arrays import decoded
from geokrige.gis.rasters.coordinates import coordinate_names, holds_points
from geokrige.gis.rasters.layout import placed_coordinates
from geokrige.gis.rasters.opening import is_netcdf, open_netcdf
from geokrige.gis.rasters.times import cf_dates

MOST_READINGS = 20_000_000


def holds_stations(path: StrPath) -> bool:
    if not is_netcdf(path):
        return False
    try:
        with open_netcdf(path) as data:
            return holds_points(data)
    except InputError:
        return False


def _unragged(data: xr.Dataset, station: Hashable) -> xr.Dataset:
    """With each station's variables repeated for its readings, where those lie along a dimension of their
    own."""
    for name, variable in data.variables.items():
        if (along := variable.attrs.get("sample_dimension")) in data.dims and variable.dims == (station,):
            owners = np.repeat(np.arange(variable.size), variable.values.astype(int))
            data = data.isel({along: slice(len(owners))})
        elif variable.attrs.get("instance_dimension") == station and variable.ndim == 1:
            along = variable.dims[0]
            used = (variable.values >= 0) & (variable.values < data.sizes[station])
            data = data.isel({along: used})
            owners = variable.values[used].astype(int)
        else:
            continue
        return data.drop_vars([name]).isel({station: xr.Variable(along, owners)})
    return data


def _cells(array: xr.DataArray) -> Array:
    if array.dtype.kind not in "iuf":
        return np.char.decode(array.values, errors="replace") if array.dtype.kind == "S" else array.values
    if array.dtype.kind in "iu" and not array.attrs.keys() - {"long_name", "cf_role", "standard_name"}:
        return array.values
    values = decoded(array).values
    calendar = str(array.attrs.get("calendar", "standard"))
    dates = cf_dates(np.nan_to_num(values), str(array.attrs.get("units")), calendar)
    return values if dates is None else np.where(np.isnan(values), np.datetime64("NaT"), dates)


def read_station_file(path: Path, kind: str, options: ReadOptions) -> geopandas.GeoDataFrame:
    """``attrs["time"]`` names the column of dates, and ``attrs["units"]`` gives each column's."""
    options.refuse(path, "layer", "encoding")
    with open_netcdf(path) as data:
        if not holds_points(data):
            raise InputError(
                f"{path.name} holds a grid, not stations. Pass its path to fit or krige to downscale it."
            )
        data = _unragged(data, data[coordinate_names(data)[0]].dims[0])
        found = placed_coordinates(data)
        bounds = {v.attrs.get("bounds") for v in data.variables.values()}
        variables = {name: v for name, v in data.variables.items() if name not in bounds and v.ndim}
        sizes = max((v for v in variables.values() if found.x.dims[0] in v.dims), key=lambda v: v.size).sizes
        if (count := math.prod(sizes.values())) > MOST_READINGS:
            raise InputError(
                f"{path.name} has {count:,} readings; the limit is {MOST_READINGS:,}. Open it with "
                "xarray, select some, and use .krige()."
            )

        def spread(dims: tuple[Hashable, ...], values: Array) -> Array:
            numbers = xr.Variable(dims, np.arange(values.size).reshape(values.shape)).set_dims(sizes)
            return values.ravel()[numbers.transpose(*sizes).values.ravel()]

        steps = {str(dim): spread((dim,), np.arange(size)) for dim, size in sizes.items()}
        table = steps | {
            str(k): spread(v.dims, _cells(data[k])) for k, v in variables.items() if set(v.dims) <= set(sizes)
        }
        points = spread(
            found.x.dims, shapely.points(found.x.values.astype(float), found.y.values.astype(float))
        )
        units = {
            str(name): v.attrs["units"]
            for name, v in variables.items()
            if isinstance(v.attrs.get("units"), str)
        }
        dated = [name for name, cells in table.items() if cells.dtype.kind == "M"]
        dated = [
            name
            for name in dated
            if name in sizes or name.lower() == "time" or data[name].attrs.get("standard_name") == "time"
        ]
    frame = geopandas.GeoDataFrame(table, geometry=points, crs=found.crs)
    frame.attrs |= {"units": units} | ({"time": dated[0]} if dated else {})
    return frame
