"""Readings from xarray objects: stations, or a grid with gaps."""

from __future__ import annotations

from collections.abc import Collection, Hashable

import numpy as np
import pandas as pd
import xarray as xr
from pyproj import CRS

from geokrige.aliases import Array
from geokrige.errors import InputError, listing
from geokrige.fitting.gaps import read_cells
from geokrige.fitting.readings import Axes, Readings, Variable
from geokrige.gis.columns import find_column
from geokrige.gis.covariates import DECLARE_RASTER
from geokrige.gis.points.features import Features
from geokrige.gis.rasters.arrays import decoded, layer_rasters
from geokrige.gis.rasters.coordinates import Labelled, holds_points, variables_of
from geokrige.gis.rasters.layout import Layout, gridded_variables, placed_coordinates
from geokrige.gis.rasters.times import dates_along
from geokrige.notices import collect_notices

Names = str | list[str] | tuple[str, ...]


def pick_array(
    data: Labelled, value: Names | None, dims: set[Hashable], others: Collection[str] = ()
) -> tuple[xr.DataArray, list[str]]:
    """The array to krige, and the variables that it comes from. `others` are in use as covariates."""
    arrays = gridded_variables(data, dims, auxiliary=value is not None)
    if isinstance(value, list | tuple):
        names = [find_column(name, arrays, "the Dataset") for name in value]
        return xr.concat(
            [decoded(arrays[name]) for name in names],
            pd.Index(names, name="layer"),
            combine_attrs="drop_conflicts",
        ), names
    names = [name for name in arrays if name not in others]
    if value is None and len(names) != 1:
        raise InputError(
            f"The Dataset has {len(names)} variables that could be kriged: {listing(names)}. Pick with "
            "value=."
        )
    name = names[0] if value is None else find_column(value, arrays, "the object")
    return arrays[name].rename(name), [name]


def _axes(array: xr.DataArray, spatial: tuple[Hashable, ...]) -> Axes:
    """The dimensions other than the spatial ones, with a name for each step through them."""
    axes = {str(dim): array[dim].values for dim in array.dims if dim not in spatial}
    if {"x", "y"} & axes.keys() or not all(map(len, axes.values())):
        raise InputError(
            f"The dimensions {listing(axes)} cannot be layers: one is empty, or is named x or y."
        )
    labels = [
        [str(label) for label in (np.datetime_as_string(v, "auto") if v.dtype.kind == "M" else v)]
        for v in axes.values()
    ]
    steps = list(np.ndindex(*map(len, labels)))
    names = [" ".join(own[k] for own, k in zip(labels, index)) or str(array.name) for index in steps]
    return Axes(names, axes, dates_along(array, list(axes)))


def read_grid(array: xr.DataArray, layout: Layout, downscaled: bool = False) -> Readings:
    """The valid cells of each layer."""
    array = array.transpose(..., layout.y, layout.x)
    rasters = layer_rasters(array, layout.grid)
    return read_cells(rasters, _axes(array, (layout.y, layout.x)), "the array", downscaled=downscaled)


def read_stations(data: Labelled, value: Names | None, crs: CRS | None) -> tuple[Readings, xr.DataArray]:
    """The readings, and the array that they come from."""
    if not holds_points(data):
        raise InputError(
            "The points must have x and y along one dimension. For a raster's cells, use raster.krige()."
        )
    found = placed_coordinates(data)
    x = found.x
    y = found.y
    array, _ = pick_array(data, value, set(x.dims))
    values = decoded(array.compute()).compute().transpose(..., *x.dims)
    axes = _axes(values, x.dims)
    table = pd.DataFrame(
        {
            name: _column(data[name])
            for name, variable in variables_of(data).items()
            if variable.dims == x.dims
        }
    )
    xy = np.column_stack([x.values, y.values]).astype(float)
    features = Features(table, None, xy, found.crs or crs, "the stations", DECLARE_RASTER)
    columns = [
        Variable(name, layer, values.attrs.get("units"))
        for name, layer in zip(axes.names, values.values.reshape(len(axes.names), -1))
    ]
    return Readings(features, columns, axes, quantity=str(array.name or "value")), array


def _column(variable: xr.DataArray) -> Array:
    """For `z`, `error_variance` and a covariate's `column`. It may never be used, so it gives no notice."""
    with collect_notices(silent=True):
        return (decoded(variable) if variable.dtype.kind in "iuf" else variable).values
