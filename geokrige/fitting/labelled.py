"""Readings from xarray objects: stations, or a grid with gaps."""

from __future__ import annotations

from collections.abc import Collection, Hashable

import numpy as np
import pandas as pd
import xarray as xr
from pyproj import CRS

from geokrige.errors import InputError, listing
from geokrige.fitting.gaps import read_cells
from geokrige.fitting.readings import Axes, Readings, Variable
from geokrige.gis.columns import find_column
from geokrige.gis.points.features import Features
from geokrige.gis.rasters.arrays import ArrayRaster
from geokrige.gis.rasters.covariates import DECLARE_RASTER
from geokrige.gis.rasters.layout import (
    Labelled,
    Layout,
    coordinate_names,
    crs_of,
    gridded_variables,
    holds_points,
)
from geokrige.gis.rasters.values import unpack

Names = str | list[str] | tuple[str, ...]


def pick_array(
    data: Labelled, value: Names | None, dims: set[Hashable], others: Collection[str] = ()
) -> tuple[xr.DataArray, list[str]]:
    """The array to krige, and the variables that it comes from. `others` are in use as covariates."""
    arrays = gridded_variables(data, dims)
    if isinstance(value, list | tuple):
        names = [find_column(name, arrays, "the Dataset") for name in value]
        return xr.concat(
            [arrays[name] for name in names], pd.Index(names, name="layer"), combine_attrs="drop_conflicts"
        ), names
    names = [name for name in arrays if name not in others]
    if value is None and len(names) != 1:
        raise InputError(
            f"The Dataset has {len(names)} variables that could be kriged: {listing(names)}. Pick with "
            "value=."
        )
    name = names[0] if value is None else find_column(value, arrays, "the object")
    return arrays[name].rename(name), [name]


def _layers(array: xr.DataArray, spatial: tuple[Hashable, ...]) -> tuple[Axes, list[xr.DataArray]]:
    """The dimensions other than the spatial ones, and a slice for each step through them."""
    array = array.transpose(..., *spatial)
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
    return Axes(names, axes), [array[index] for index in steps]


def read_grid(array: xr.DataArray, layout: Layout) -> Readings:
    """The valid cells of each layer."""
    axes, layers = _layers(array, (layout.y, layout.x))
    return read_cells(
        [ArrayRaster(layer.variable, layout.grid, layer.attrs) for layer in layers], axes, "the array"
    )


def read_stations(data: Labelled, value: Names | None, crs: CRS | None) -> tuple[Readings, xr.DataArray]:
    """The readings, and the array that they come from."""
    if not holds_points(data):
        raise InputError(
            "The points must have x and y along one dimension. For a raster's cells, use raster.krige()."
        )
    x, y = (data[name] for name in coordinate_names(data))
    array, _ = pick_array(data, value, set(x.dims))
    axes, layers = _layers(array.compute(), x.dims)
    variables = data.variables if isinstance(data, xr.Dataset) else data.coords.variables
    table = pd.DataFrame(
        {name: variable.values for name, variable in variables.items() if variable.dims == x.dims}
    )
    own = crs_of(data) or crs
    features = Features(
        table, None, np.column_stack([x.values, y.values]).astype(float), own, "the stations", DECLARE_RASTER
    )
    columns = [
        Variable(name, unpack(layer.values, layer.attrs), layer.attrs.get("units"))
        for name, layer in zip(axes.names, layers)
    ]
    return Readings(features, columns, axes), array
